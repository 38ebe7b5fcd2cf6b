#pragma once

/* Start the collector, unless the program has ever called tobj_start() or tobj_stop(). */
void start_unless_decided(void);
