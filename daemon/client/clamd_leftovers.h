/* What import-clamd says about the options that have no counterpart in sigsift. */
#pragma once

#include "daemon/client/clamd_conf.h"

/* Names, on standard error, each option that nobody has asked for. */
void name_leftovers(clamd_conf *conf);
