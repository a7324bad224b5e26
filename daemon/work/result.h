/*
 * A scan's result at the two edges where it is JSON: on its way from the scanner process, and on
 * its way to a client or the journal. In between it is the engine's own sigsift_result.
 */
#pragma once

#include "daemon/common/json.h"
#include "engine/include/sigsift.h"

typedef enum {
    RESULT_PLAIN,
    RESULT_EXPLAINED, /* With each signature's source and the bytes that it matched. */
    RESULT_FOR_EVENT, /* With no more hits than an event may have. */
} result_form;

/* What a sigsift_result points into or has no room for. Zeroed, it holds nothing. */
typedef struct {
    unsigned unread; /* Flags of sigsift_unread. */
    json_t *texts;
    VECTOR(sigsift_hit) hits;
    VECTOR(sigsift_evidence) evidence;
} result_storage;

/*
 * An object with "verdict" and "hits", and perhaps "reason", "causes" and "truncated". A rule's
 * tags and meta come from `storage`, or else from add_yara_labels().
 */
json_t *result_to_json(const sigsift_result *result, const result_storage *storage,
                       result_form form);
void add_yara_labels(json_t *json, const sigsift_result *result, const sigsift_db *db);

/* Takes `json`, which need not be trusted, and sets the hits, the reason and `truncated`. */
void result_from_json(json_t *json, sigsift_result *result, result_storage *storage);

void result_storage_release(result_storage *storage);
