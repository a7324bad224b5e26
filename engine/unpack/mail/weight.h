#pragma once

#include "engine/content/cursor.h"

/*
 * GMime keeps some seventy bytes for each byte of a header, and thousands for a part, and ends the
 * process if it cannot. So a message's headers and parts are weighed before it gets them.
 */
bool is_too_much_for_gmime(cursor message);
