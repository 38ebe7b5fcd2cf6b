#include <curses.h>

#include "cli/fetch.h"
#include "cli/json.h"
#include "cli/quantity.h"
#include "cli/status.h"
#include "cli/table.h"
#include "cli/view/dashboard.h"
#include "cli/view/terminal.h"
#include "common/clock.h"
#include "common/names.h"

enum {
	WARNING_COLOUR = 1,
	/* How soon an interrupt or a lost terminal is noticed; shorter wakes up more often. */
	KEY_POLL_MS = 250
};

struct top {
	struct invocation *invocation;
	Tierd__V1__Selector *selector;
	int64_t interval_ms, fetched_ms;
	Tierd__V1__Status *now, *before;
	struct dashboard dashboard;
	int scrolled;
	bool lost; /* the server did not answer last time */
};

/* Takes the status. */
static void show_next(struct top *top, Tierd__V1__Status *status)
{
	int64_t last_ms = top->fetched_ms;

	cleanup_reply(&top->before);
	top->dashboard.before = top->before = top->now;
	top->dashboard.now = top->now = status;
	top->fetched_ms = monotonic_ms();
	top->dashboard.seconds = MAX(top->fetched_ms - last_ms, 1) / 1e3;
}

/* On a screen, top outlasts a restart of the server, and keeps the old figures meanwhile. */
static void refresh_if_possible(struct top *top)
{
	Tierd__V1__Status *status = try_fetch_status(top->invocation, top->selector);

	top->lost = !status;
	if (status)
		show_next(top, status);
}

static void print_frames(struct top *top, uint64_t count)
{
	for (uint64_t frame = 0; frame < count && sleep_until(top->fetched_ms + top->interval_ms);
	     frame++) {
		show_next(top, fetch_status(top->invocation, top->selector));
		if (top->invocation->json) {
			json_print_line(json_from_message(&top->now->base));
		} else {
			top->dashboard.width = terminal_width();
			dashboard_draw(&top->dashboard);
			fputs(frame ? "\n" : "", stdout);
			vec_each(line, &top->dashboard.lines)
				puts(line->text);
		}
		if (fflush(stdout))
			return;
	}
}

static void paint_line(int y, const struct dashboard_line *line)
{
	const attr_t attributes[] = {
		[LINE_PLAIN] = A_NORMAL,
		[LINE_TITLE] = A_BOLD,
		[LINE_HEADING] = A_REVERSE,
		[LINE_WARNING] = A_BOLD | COLOR_PAIR(WARNING_COLOUR),
	};

	attrset(attributes[line->style]);
	if (line->style == LINE_HEADING)
		mvhline(y, 0, ' ', COLS);
	mvaddstr(y, 0, line->text);
}

static void paint(struct top *top)
{
	struct dashboard *dashboard = &top->dashboard;

	dashboard->width = COLS;
	dashboard_draw(dashboard);

	int count = dashboard->lines.count, fixed = dashboard->fixed_lines, room = LINES - 1;
	autofree char *footer =
		top->lost ? xasprintf("tierd does not answer, so these figures are old. q quits.")
			  : xasprintf("q quit   p processes   s sort (by %s)   arrows scroll",
				      dashboard_order_names[dashboard->order]);

	top->scrolled = MAX(MIN(top->scrolled, count - room), 0);
	erase();
	for (int y = 0; y < room && y < count; y++)
		paint_line(y, &dashboard->lines.items[y < fixed ? y : y + top->scrolled]);
	attrset(top->lost ? A_BOLD | COLOR_PAIR(WARNING_COLOUR) : A_DIM);
	mvaddnstr(room, 0, footer, COLS - 1);
	refresh();
}

static void take_key(struct top *top, int key)
{
	switch (key) {
	case 's':
		top->dashboard.order = (top->dashboard.order + 1) % DASHBOARD_ORDERS;
		break;
	case 'p':
		top->dashboard.with_processes = !top->dashboard.with_processes;
		break;
	case KEY_DOWN:
		top->scrolled++;
		break;
	case KEY_UP:
		top->scrolled--;
		break;
	case KEY_NPAGE:
		top->scrolled += LINES / 2;
		break;
	case KEY_PPAGE:
		top->scrolled -= LINES / 2;
		break;
	default:
		break;
	}
}

static void leave_screen(void)
{
	if (!isendwin())
		endwin();
}

/* False if the terminal cannot be driven. */
static bool interact(struct top *top)
{
	if (!isatty(STDIN_FILENO) || !terminal_is_capable() || !newterm(NULL, stdout, stdin))
		return false;
	atexit(leave_screen);
	cbreak();
	noecho();
	curs_set(0);
	keypad(stdscr, true);
	if (terminal_wants_colour() && start_color() == OK && use_default_colors() == OK)
		init_pair(WARNING_COLOUR, COLOR_YELLOW, -1);
	paint(top);
	for (int64_t due_ms = top->fetched_ms + top->interval_ms; !was_interrupted();) {
		timeout(CLAMP(due_ms - monotonic_ms(), 0, KEY_POLL_MS));

		int key = getch();
		bool due = monotonic_ms() >= due_ms;

		if (key == 'q' || !isatty(STDIN_FILENO))
			break;
		take_key(top, key);
		if (due) {
			refresh_if_possible(top);
			due_ms = monotonic_ms() + top->interval_ms;
		}
		if (due || key != ERR)
			paint(top);
	}
	leave_screen();
	return true;
}

static enum dashboard_order parse_order(const char *name)
{
	struct suggester suggester = { .given = name };
	struct error error;

	for (enum dashboard_order order = 0; order < DASHBOARD_ORDERS; order++) {
		if (names_match(name, dashboard_order_names[order]))
			return order;
		suggester_offer(&suggester, dashboard_order_names[order]);
	}
	suggester_explain(&suggester, "order", error.text, sizeof(error.text));
	die_of_usage("%s", error.text);
}

static int run(struct invocation *invocation)
{
	struct target target;
	uint64_t count = flag_count(invocation, "count", 0);
	struct top top = {
		.invocation = invocation,
		.selector = parse_target(invocation, &target),
		.interval_ms = flag_seconds(invocation, "interval", 1, 3600) * 1000,
		.dashboard.with_processes = flag_value(invocation, "processes"),
		.dashboard.order = parse_order(flag_value(invocation, "sort") ?: "size"),
	};

	show_next(&top, fetch_status(invocation, top.selector));
	catch_interrupts();
	if (count || invocation->json || !interact(&top))
		print_frames(&top, count ?: 1);
	dashboard_clear(&top.dashboard);
	cleanup_reply(&top.now);
	cleanup_reply(&top.before);
	return EXIT_SUCCESS;
}

static const struct command top_command = {
	.name = "top",
	.arguments = "[SELECTOR]",
	.summary = "watch each service's savings, slowdown and moves live",
	.help = "The columns are those of `tierctl status`, and a narrow terminal gets fewer.\n"
		"UP/S and DOWN/S are the bytes moved each second into and out of DRAM. In a\n"
		"tier's bar, # is managed memory and + is other memory that is in use.\n"
		"\nPress p to show or hide each service's processes, s to change the order, the\n"
		"arrows to scroll and q to quit. Into a pipe it prints one frame. With --json "
		"each\n"
		"frame is one line, with the fields of `tierctl status`.\n"
		"\nExample:\n"
		"  tierctl top --sort saved\n",
	.order = 29,
	.most_words = 1,
	.flags = { { "interval", "TIME", "between frames; default: 1s" },
		   { "count", "N", "print N frames as plain text" },
		   PROCESSES_FLAG,
		   { "sort", "ORDER", "size (the default), saved, slowdown, moves or pid" } },
	.run = run,
};
REGISTER_COMMAND(top_command);
