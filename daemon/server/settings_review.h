/* Finds settings that are valid, but cannot do what they are meant to on this machine. */
#pragma once

#include "daemon/common/config.h"
#include "daemon/net/peer.h"

/* It looks at the disk, so it is for the start. `is_activated`: systemd gave us our sockets. */
text_list review_settings(const config *settings, const accounts *named, bool is_activated);
