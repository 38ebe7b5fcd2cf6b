#include "server/store/backup.h"

#include "server/store/schema.h"
#include "server/store/sql.h"

uint8_t *backup_make(sqlite3 *db, size_t *size, struct error *error)
{
	sqlite3_int64 bytes = 0;
	uint8_t *image = sqlite3_serialize(db, "main", &bytes, 0);

	if (!image) {
		fail(error, "cannot copy the database: %s", sqlite3_errmsg(db));
		return NULL;
	}

	/* This checks it too, so that damage shows now and not on the day it is needed. */
	sqlite3 *copy = schema_open_image(image, bytes, "the database", error);

	if (!copy)
		return NULL;
	/* By this table a server that starts on the copy knows that it lacks what came later. */
	image = NULL;
	if (sql_run(copy, "CREATE TABLE IF NOT EXISTS backup (mark)"))
		image = sqlite3_serialize(copy, "main", &bytes, 0);
	if (!image)
		fail(error, "cannot copy the database: %s", sqlite3_errmsg(copy));
	sqlite3_close(copy);
	*size = bytes;
	return image;
}

bool backup_read(uint8_t *image, size_t size, struct stored_state *state, struct error *error)
{
	sqlite3 *db = schema_open_image(image, size, "the backup", error);
	if (!db)
		return false;

	bool good = tables_read(db, state);

	sqlite3_close(db);
	if (!good)
		return fail(error, "the backup is damaged");
	return true;
}
