/* Leaves the capabilities that blocking needs to the guard, and leaves the guard nothing else. */
#pragma once

#include "base/basics.h"

/* For the daemon, while it still has one thread: capabilities belong to a thread. */
bool give_up_guards_capabilities(void);

void confine_guard(void);
