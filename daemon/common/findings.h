/* Puts what a scan or a load of signatures has found into words for people. */
#pragma once

#include <jansson.h>

#include "engine/include/sigsift.h"

/* "path:line:column: warning: message", to be freed. */
char *describe_diagnostic(const sigsift_diagnostic *diagnostic);

/* The verdict `error`, with its reason. */
json_t *error_finding(const char *reason);

/* NULL is clean, and a verdict that we do not know counts as an error. */
sigsift_verdict verdict_of_finding(const json_t *finding);

/* A verdict or event as one line for people, to be freed. */
char *describe_finding(const json_t *finding);
