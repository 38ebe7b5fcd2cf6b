/* sql.h - a little less ceremony around SQLite. A statement that failed to prepare is NULL. */
#pragma once

#include <sqlite3.h>
#include <stdbool.h>

#include "common/alloc.h"
#include "common/cleanup.h"

static inline void cleanup_statement(sqlite3_stmt **statement)
{
	sqlite3_finalize(*statement);
}

#define autofinalize cleanup_with(cleanup_statement)

static inline sqlite3_stmt *sql_prepare(sqlite3 *db, const char *sql)
{
	sqlite3_stmt *statement = NULL;

	sqlite3_prepare_v2(db, sql, -1, &statement, NULL);
	return statement;
}

static inline bool sql_run(sqlite3 *db, const char *sql)
{
	return sqlite3_exec(db, sql, NULL, NULL, NULL) == SQLITE_OK;
}

/* The first column of the first row. False, with nothing written, if there is none. */
static inline bool sql_number(sqlite3 *db, const char *sql, int64_t *number)
{
	autofinalize sqlite3_stmt *query = sql_prepare(db, sql);

	if (sqlite3_step(query) != SQLITE_ROW)
		return false;
	*number = sqlite3_column_int64(query, 0);
	return true;
}

/* Binds or reads a statement's columns one after another. */
struct row {
	sqlite3_stmt *statement;
	int column;
};

static inline void put_integer(struct row *row, sqlite3_int64 value)
{
	sqlite3_bind_int64(row->statement, ++row->column, value);
}

static inline void put_real(struct row *row, double value)
{
	sqlite3_bind_double(row->statement, ++row->column, value);
}

static inline void put_text(struct row *row, const char *text)
{
	sqlite3_bind_text(row->statement, ++row->column, text, -1, SQLITE_TRANSIENT);
}

static inline void put_blob(struct row *row, const void *bytes, size_t size)
{
	sqlite3_bind_blob64(row->statement, ++row->column, bytes, size, SQLITE_TRANSIENT);
}

/* Unless the condition holds, the column that was just bound becomes NULL. */
static inline void keep_if(const struct row *row, bool condition)
{
	if (!condition)
		sqlite3_bind_null(row->statement, row->column);
}

/* Whether the next column has a value. */
static inline bool row_has(const struct row *row)
{
	return sqlite3_column_type(row->statement, row->column) != SQLITE_NULL;
}

static inline sqlite3_int64 get_integer(struct row *row)
{
	return sqlite3_column_int64(row->statement, row->column++);
}

static inline double get_real(struct row *row)
{
	return sqlite3_column_double(row->statement, row->column++);
}

static inline const char *get_text(struct row *row)
{
	return (const char *)sqlite3_column_text(row->statement, row->column++) ?: "";
}

/* A copy, or NULL if it is empty. */
static inline void *get_blob(struct row *row, size_t *size)
{
	const void *bytes = sqlite3_column_blob(row->statement, row->column);

	*size = sqlite3_column_bytes(row->statement, row->column++);
	return bytes ? xmemdup(bytes, *size) : NULL;
}

/* Moves on to a query's next row. */
static inline int next_row(struct row *row)
{
	row->column = 0;
	return sqlite3_step(row->statement);
}
