/* What `update` and `rollback` both do first: read the config and open the store of feeds. */
#pragma once

#include "daemon/client/client.h"
#include "daemon/common/feed_store.h"

/*
 * Complains if it fails; close the store even then. A process that runs as root becomes the owner
 * of the state folder for good.
 */
bool open_configured_store(const invocation *call, config *settings, feed_store *store);
