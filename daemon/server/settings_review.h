/* Finds settings that are valid, but cannot do what they are meant to on this machine. */
#pragma once

#include "daemon/common/config.h"

/* It looks at the disk, so it is for the start. `is_activated`: systemd gave us our sockets. */
text_list review_settings(const config *settings, bool is_activated);
