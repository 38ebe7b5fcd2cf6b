#include "server/analysis/scan/smaps.h"

#include <ctype.h>

#include "common/text.h"
#include "server/workload/backing.h"

/* Four times the kernel's default limit. It bounds the memory that a process can make us take. */
enum {
	MAX_ENTRIES = 1 << 18
};

/* Unlike the lines that follow it, a mapping's first starts with a lower-case address. */
static bool starts_entry(const char *line)
{
	return isxdigit(*line) && !isupper(*line);
}

static struct smaps_entry begin_entry(mapping_list *scratch, char *line)
{
	uint64_t page = strtoull(line, NULL, 16) >> PAGE_SHIFT;

	mappings_parse(scratch, line);
	if (scratch->count)
		return (struct smaps_entry){ .mapping = scratch->items[0] };
	/* Memory that has been made inaccessible is still resident. */
	return (struct smaps_entry){ .mapping = { .page = page, .end = page, .anonymous = true } };
}

static void add_field(uint64_t *bytes, const char *line, const char *key)
{
	const char *kib = text_after(line, key);

	if (kib)
		*bytes += strtoull(kib, NULL, 10) * KIB;
}

static void read_field(struct smaps_entry *entry, const char *line)
{
	add_field(&entry->rss, line, "Rss:");
	add_field(&entry->pss, line, "Pss:");
	add_field(&entry->shared, line, "Shared_Clean:");
	add_field(&entry->shared, line, "Shared_Dirty:");
	add_field(&entry->referenced, line, "Referenced:");
	add_field(&entry->anonymous, line, "Anonymous:");
	add_field(&entry->hugetlb, line, "Private_Hugetlb:");
	add_field(&entry->hugetlb, line, "Shared_Hugetlb:");
	if (text_after(line, "VmFlags:")) {
		entry->locked = strstr(line, " lo");
		entry->no_dump = strstr(line, " dd");
	}
}

static void find_backings(smaps_list *entries, int dir)
{
	autovec mapping_list files = { 0 };
	struct backings backings = { 0 };

	vec_each(entry, entries)
		if (!entry->mapping.anonymous)
			vec_push(&files, entry->mapping);
	backings_read(&backings, dir, &files);
	vec_each(entry, entries)
		backings_apply(&backings, &entry->mapping);
	vec_free(&backings.mounts);
}

/* Line by line, since the whole text can run to hundreds of megabytes. */
bool smaps_read(smaps_list *entries, int fd, int dir)
{
	autofclose FILE *file = fdopen(fd, "r");
	autovec mapping_list scratch = { 0 };
	autofree char *line = NULL;
	struct smaps_entry entry = { 0 };
	size_t room = 0;

	if (!file) {
		close_fd(&fd);
		return false;
	}
	while (getline(&line, &room, file) > 0 && entries->count < MAX_ENTRIES) {
		if (starts_entry(line)) {
			entry = begin_entry(&scratch, line);
			continue;
		}
		read_field(&entry, line);
		/* That line is the last of each mapping. */
		if (text_after(line, "VmFlags:") && (entry.rss || entry.hugetlb))
			vec_push(entries, entry);
	}
	find_backings(entries, dir);
	return feof(file);
}
