#include "store.h"

const struct structure *structure_named(const char *name)
{
	static const struct structure *const all[] = {
		&lockfree_table,     &rwlock_table,   &striped_table, &skip_list,
		&lockfree_skip_list, &lazy_skip_list, &bplus_tree,    &occ_tree,
		&masstree,	     &radix_tree,     NULL,
	};

	for (size_t i = 0; all[i]; i++)
		if (strcmp(all[i]->name, name) == 0)
			return all[i];
	return NULL;
}
