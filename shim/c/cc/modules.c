/* modules.c - which code tierobj-cc has compiled, and the end of a library that it compiled. */
#include <link.h>

#include "shim/c/lifecycle.h"
#include "shim/c/pins.h"
#include "shim/c/tierobj/rewritten.h"

/* Functions in further libraries count as another compiler's, which is safe but pins more. */
#define MAX_MODULES 256

static struct module {
	uintptr_t start, end;
} modules[MAX_MODULES];
static size_t nr_modules;

static bool pins_for_itself(const void *callee)
{
	for (size_t i = 0; i < load_acquire(&nr_modules); i++)
		if ((uintptr_t)callee >= load_relaxed(&modules[i].start) &&
		    (uintptr_t)callee < load_relaxed(&modules[i].end))
			return true;
	return callee == tobj_cc_realloc_any_ || callee == tobj_cc_usable_size_ ||
	       callee == tobj_cc_free_;
}

void tobj_cc_pass_on_(const volatile void *address, const void *callee, const char *site)
{
	if (!pins_for_itself(callee))
		pin_object(address, site);
}

void *tobj_cc_pass_all_(const volatile void *record, size_t size, const char *layout,
			const void *callee, const char *site)
{
	return pins_for_itself(callee) ? (void *)record
				       : tobj_cc_pin_all_(record, size, layout, site);
}

/* The dynamic linker runs one constructor or destructor at a time. */
void tobj_cc_module_begins_(const void *start, const void *end)
{
	size_t index = nr_modules;

	lifecycle_set_up();
	for (size_t i = 0; i < nr_modules; i++) {
		if (modules[i].start == (uintptr_t)start && modules[i].end)
			return;
		if (!modules[i].end)
			index = i;
	}
	if (!start || index == MAX_MODULES)
		return;
	store_relaxed(&modules[index].start, (uintptr_t)start);
	store_release(&modules[index].end, (uintptr_t)end);
	store_release(&nr_modules, MAX(nr_modules, index + 1));
}

static bool has_address(const struct dl_phdr_info *library, uintptr_t address)
{
	for (size_t i = 0; i < library->dlpi_phnum; i++)
		if (library->dlpi_phdr[i].p_type == PT_LOAD &&
		    address - library->dlpi_addr - library->dlpi_phdr[i].p_vaddr <
			    library->dlpi_phdr[i].p_memsz)
			return true;
	return false;
}

/*
 * The library's variables are about to be unmapped, so the collector must forget them. Its other
 * destructors may still read them, so their objects are pinned first.
 */
static int end_library(struct dl_phdr_info *library, unused_parameter size_t size, void *address)
{
	if (!has_address(library, (uintptr_t)address))
		return 0;
	for (size_t i = 0; *library->dlpi_name && i < library->dlpi_phnum; i++) {
		const ElfW(Phdr) *segment = &library->dlpi_phdr[i];
		void *start = (void *)(library->dlpi_addr + segment->p_vaddr);

		if (segment->p_type == PT_LOAD && segment->p_flags & PF_W)
			tobj_cc_forget_(tobj_cc_expose_(start, segment->p_memsz, "dlclose"),
					segment->p_memsz);
	}
	for (size_t i = 0; i < nr_modules; i++)
		if (has_address(library, modules[i].start))
			store_relaxed(&modules[i].end, 0);
	return 1;
}

void tobj_cc_module_ends_(const void *address)
{
	dl_iterate_phdr(end_library, (void *)address);
}
