/* Looks up the users and groups that the settings name. */
#pragma once

#include "base/text.h"
#include "daemon/common/config.h"
#include "daemon/net/peer.h"

/* Release `found` even if this fails. */
bool find_accounts(const config *settings, accounts *found, problem *why);
void accounts_release(accounts *found);
