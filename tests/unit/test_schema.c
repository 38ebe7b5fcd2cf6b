#include "tests/unit/support/unit.h"

#include "common/alloc.h"
#include "server/store/schema.h"
#include "server/store/sql.h"

static const char *const steps[] = {
	"CREATE TABLE t (a); INSERT INTO t VALUES (40);",
	"ALTER TABLE t ADD b DEFAULT 2;",
	"DELETE FROM t; this is not SQL;",
};

/* -1 if the database does not open. */
static int answer_at(const char *path, int version, const char *sql)
{
	struct error error;
	sqlite3 *db = schema_open(path, steps, version, &error);
	sqlite3_stmt *query = db ? sql_prepare(db, sql) : NULL;
	int answer = sqlite3_step(query) == SQLITE_ROW ? sqlite3_column_int(query, 0) : -1;

	sqlite3_finalize(query);
	sqlite3_close(db);
	return answer;
}

TEST(migrations_keep_the_data_and_a_failed_one_changes_nothing)
{
	struct tree tree = tree_new();
	autofree char *path = xasprintf("%s/db", tree.path);

	assert_int_equal(answer_at(path, 1, "SELECT a FROM t"), 40);
	assert_int_equal(answer_at(path, 2, "SELECT a + b FROM t"), 42);
	assert_int_equal(answer_at(path, 3, "SELECT 1"), -1);
	assert_int_equal(answer_at(path, 1, "SELECT 1"), -1);
	assert_int_equal(answer_at(path, 2, "SELECT a + b FROM t"), 42);
	assert_int_equal(answer_at(path, 2, "SELECT journal_mode = 'wal' FROM pragma_journal_mode"),
			 1);
	tree_remove(&tree);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(migrations_keep_the_data_and_a_failed_one_changes_nothing),
	};

	return cmocka_run_group_tests_name("schema", tests, NULL, NULL);
}
