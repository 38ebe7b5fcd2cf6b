/*
 * fork.h - closing the channels' sockets in a forked child.
 *
 * The server identifies a caller by who connected, so a child must neither speak on its parent's
 * socket nor keep it open. It may only close it: shutdown() would cut off the parent too.
 */
#pragma once

#include "client/channel.h"

void fork_guard_add(struct channel *channel);
void fork_guard_remove(struct channel *channel);

/* Hold these while a channel's descriptor is opened or closed. */
void fork_guard_lock(void);
void fork_guard_unlock(void);
