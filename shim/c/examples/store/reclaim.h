/* reclaim.h - epochs for the lock-free table, which needs them whichever allocator it runs on. */
#pragma once

void reclaim_enter(void);
void reclaim_leave(void);

/* Free the memory once every thread that is now between enter and leave has left. */
void reclaim_later(void *memory);
