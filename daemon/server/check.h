/* sigsiftd --check: says whether the daemon would start, and what it would warn of. */
#pragma once

#include "daemon/common/config.h"

/* Returns the exit code. It writes nothing to the state folder. */
int check_settings(config *settings);
