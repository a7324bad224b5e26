/* Turns a verified download into a folder of signature files. */
#pragma once

#include "base/text.h"
#include "daemon/common/config.h"

/* `folder` exists and is empty. At most `size_limit` bytes come out of it. */
bool lay_out_feed(const feed_config *feed, slice content, const char *folder, uint64_t size_limit,
                  problem *why);
