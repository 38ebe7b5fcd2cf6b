#include "server/store/tables.h"

#include "common/text.h"
#include "server/store/sql.h"

#define LIMIT_COLUMNS "fast_min, fast_max, max_slowdown, policy"
#define CLASS_COLUMNS                                                                       \
	"name, priority, weight, tiers, sample_interval_us, demote_after_s, swap_after_s, " \
	"window_ms, promotion_target, drop_cache, owner, " LIMIT_COLUMNS
#define ASSIGNMENT_COLUMNS                                                   \
	"kind, value, class, children, by_admin, uid, boot_id, start_time, " \
	"user_id, owner, spelling, unset_limits, " LIMIT_COLUMNS
#define PAUSE_COLUMNS "kind, value, user_id, boot_id, start_time, drain, reason"

static void put_limits(struct row *row, const struct limits *limits)
{
	put_integer(row, limits->fast_min);
	keep_if(row, limits->has_fast_min);
	put_integer(row, limits->fast_max);
	keep_if(row, limits->has_fast_max);
	put_real(row, limits->max_slowdown);
	keep_if(row, limits->has_max_slowdown);
	put_text(row, limits->policy);
}

static void get_limits(struct row *row, struct limits *limits)
{
	limits->has_fast_min = row_has(row);
	limits->fast_min = get_integer(row);
	limits->has_fast_max = row_has(row);
	limits->fast_max = get_integer(row);
	limits->has_max_slowdown = row_has(row);
	limits->max_slowdown = get_real(row);
	text_copy(limits->policy, get_text(row));
}

static void put_class(struct row *row, const struct qos_class *class)
{
	put_text(row, class->name);
	put_integer(row, class->priority);
	put_real(row, class->weight);
	put_integer(row, class->tiers);
	put_integer(row, class->sample_interval_us);
	put_integer(row, class->demote_after_s);
	put_integer(row, class->swap_after_s);
	put_integer(row, class->window_ms);
	put_real(row, class->promotion_target);
	put_integer(row, class->drop_cache);
	put_text(row, class->owner);
	put_limits(row, &class->limits);
}

static struct qos_class get_class(struct row *row)
{
	struct qos_class class = { 0 };

	text_copy(class.name, get_text(row));
	class.priority = get_integer(row);
	class.weight = get_real(row);
	class.tiers = get_integer(row);
	class.sample_interval_us = get_integer(row);
	class.demote_after_s = get_integer(row);
	class.swap_after_s = get_integer(row);
	class.window_ms = get_integer(row);
	class.promotion_target = get_real(row);
	class.drop_cache = get_integer(row);
	text_copy(class.owner, get_text(row));
	get_limits(row, &class.limits);
	return class;
}

static void put_assignment(struct row *row, const struct stored_assignment *assignment)
{
	const struct selector *selector = &assignment->rule.selector;

	put_text(row, selector_key(selector->kind));
	put_text(row, selector->value);
	put_text(row, assignment->rule.class_name);
	put_integer(row, assignment->rule.children);
	put_integer(row, assignment->by_admin);
	put_integer(row, assignment->uid);
	put_text(row, assignment->boot_id);
	put_integer(row, assignment->start_time);
	put_integer(row, selector->has_user ? (int64_t)selector->uid : -1);
	put_text(row, assignment->owner);
	put_text(row, assignment->spelling);
	put_integer(row, assignment->rule.limits.unset);
	put_limits(row, &assignment->rule.limits);
}

static bool get_assignment(struct row *row, struct stored_assignment *assignment)
{
	enum selector_kind kind = selector_kind_named(get_text(row));
	struct error ignored;

	if (!kind || !selector_set(&assignment->rule.selector, kind, get_text(row), &ignored))
		return false;
	text_copy(assignment->rule.class_name, get_text(row));
	assignment->rule.children = get_integer(row);
	assignment->by_admin = get_integer(row);
	assignment->uid = get_integer(row);
	text_copy(assignment->boot_id, get_text(row));
	assignment->start_time = get_integer(row);

	int64_t uid = get_integer(row);

	text_copy(assignment->owner, get_text(row));
	text_copy(assignment->spelling, get_text(row));
	assignment->rule.limits.unset = get_integer(row);
	get_limits(row, &assignment->rule.limits);
	return uid < 0 || selector_set_uid(&assignment->rule.selector, uid, &ignored);
}

static void put_pause(struct row *row, const struct pause *pause)
{
	put_text(row, selector_key(pause->selector.kind));
	put_text(row, pause->selector.value);
	put_integer(row, pause->selector.has_user ? (int64_t)pause->selector.uid : -1);
	put_text(row, pause->boot_id);
	put_integer(row, pause->start_time);
	put_integer(row, pause->drain);
	put_text(row, pause->reason);
}

static bool get_pause(struct row *row, struct pause *pause)
{
	enum selector_kind kind = selector_kind_named(get_text(row));
	const char *value = get_text(row);
	int64_t uid = get_integer(row);
	struct error ignored;

	text_copy(pause->boot_id, get_text(row));
	pause->start_time = get_integer(row);
	pause->drain = get_integer(row);
	text_copy(pause->reason, get_text(row));
	if (!kind)
		return true;
	if (!selector_set(&pause->selector, kind, value, &ignored))
		return false;
	return uid < 0 || selector_set_uid(&pause->selector, uid, &ignored);
}

static void add_class(struct row *row, struct stored_state *state)
{
	vec_push(&state->classes, get_class(row));
}

static void add_assignment(struct row *row, struct stored_state *state)
{
	struct stored_assignment assignment = { 0 };

	if (get_assignment(row, &assignment))
		vec_push(&state->assignments, assignment);
}

static void add_pause(struct row *row, struct stored_state *state)
{
	struct pause pause = { 0 };

	if (get_pause(row, &pause))
		vec_push(&state->pauses, pause);
}

static bool read_table(sqlite3 *db, const char *sql, struct stored_state *state,
		       void (*add)(struct row *row, struct stored_state *state))
{
	autofinalize sqlite3_stmt *query = sql_prepare(db, sql);
	struct row row = { query, 0 };
	int result;

	while ((result = next_row(&row)) == SQLITE_ROW)
		add(&row, state);
	return result == SQLITE_DONE;
}

bool tables_read(sqlite3 *db, struct stored_state *state)
{
	return read_table(db, "SELECT " CLASS_COLUMNS " FROM classes", state, add_class) &&
	       read_table(db, "SELECT " ASSIGNMENT_COLUMNS " FROM assignments", state,
			  add_assignment) &&
	       read_table(db, "SELECT " PAUSE_COLUMNS " FROM pauses", state, add_pause);
}

void stored_state_free(struct stored_state *state)
{
	vec_free(&state->classes);
	vec_free(&state->assignments);
	vec_free(&state->pauses);
}

/* SQLite ignores the parameters that a deletion does not have. */
static const char *const statements[EDIT_KINDS] = {
	[SAVE_CLASS] =
		"REPLACE INTO classes (" CLASS_COLUMNS ") VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)",
	[DELETE_CLASS] = "DELETE FROM classes WHERE name = ?1",
	[SAVE_ASSIGNMENT] = "REPLACE INTO assignments (" ASSIGNMENT_COLUMNS
			    ") VALUES (?,?,?,?,?,?,?,?,?,?,?,?,?,?,?,?)",
	[DELETE_ASSIGNMENT] = ("DELETE FROM assignments WHERE kind = ?1 AND value = ?2 AND "
			       "start_time = ?8 AND user_id = ?9"),
	[FORGET_ASSIGNMENT] = ("DELETE FROM assignments WHERE kind = ?1 AND value = ?2 AND "
			       "start_time = ?8 AND by_admin = ?5 AND uid = ?6"),
	[SAVE_PAUSE] = "REPLACE INTO pauses (" PAUSE_COLUMNS ") VALUES (?,?,?,?,?,?,?)",
	[DELETE_PAUSE] = "DELETE FROM pauses WHERE kind = ?1 AND value = ?2 AND user_id = ?3",
};

static bool write_edit(sqlite3_stmt *statement, const struct edit *edit)
{
	struct row row = { statement, 0 };

	sqlite3_reset(statement);
	if (edit_is_of_class(edit))
		put_class(&row, &edit->class);
	else if (edit_is_of_pause(edit))
		put_pause(&row, &edit->pause);
	else
		put_assignment(&row, &edit->assignment);
	return sqlite3_step(statement) == SQLITE_DONE;
}

int tables_write(sqlite3 *db, const edit_list *edits)
{
	sqlite3_stmt *prepared[EDIT_KINDS] = { 0 };
	int result = SQLITE_OK;

	vec_each(edit, edits) {
		if (!prepared[edit->kind])
			prepared[edit->kind] = sql_prepare(db, statements[edit->kind]);
		if (!prepared[edit->kind] || !write_edit(prepared[edit->kind], edit)) {
			result = sqlite3_errcode(db);
			break;
		}
	}
	for (int kind = 0; kind < EDIT_KINDS; kind++)
		sqlite3_finalize(prepared[kind]);
	return result;
}
