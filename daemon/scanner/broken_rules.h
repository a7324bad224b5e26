/* Finds the YARA rules that once served and no longer compile. A new rule that is bad is no loss.
 */
#pragma once

#include "daemon/common/json.h"

/*
 * A record has, for the key of each source, the names of its rules between spaces. This returns the
 * next one, in which a broken rule stays until it is mended or removed, and adds a text for each.
 */
json_t *find_broken_rules(const sigsift_db *db, const char *feeds_folder, const json_t *record,
                          text_list *losses);
