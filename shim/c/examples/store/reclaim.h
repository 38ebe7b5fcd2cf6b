/* reclaim.h - epochs, which readers that take no lock need whichever allocator they run on. */
#pragma once

void reclaim_enter(void);
void reclaim_leave(void);

/* Free the memory once every thread that is now between enter and leave has left. */
void reclaim_later(void *memory);
