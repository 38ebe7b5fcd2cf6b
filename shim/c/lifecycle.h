/* lifecycle.h - setting the library up on first use, for programs that never call tobj_start(). */
#pragma once

/* Reserve the address space, once. */
void lifecycle_set_up(void);

/* Start the collector, unless the program has ever called tobj_start() or tobj_stop(). */
void start_unless_decided(void);
