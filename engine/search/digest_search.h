/* Computes those digests of a haystack that some signature could match, and looks them up. */
#pragma once

#include <openssl/types.h>

#include "engine/database/database.h"
#include "engine/database/digests.h"
#include "engine/search/haystack.h"

/* One thread's state. */
typedef struct {
    const database *db;
    unsigned scopes; /* A bit for each that some digest has. */
    findings *report;
    EVP_MD *methods[DIGEST_ALGORITHMS];
    EVP_MD_CTX *contexts[DIGEST_ALGORITHMS];
    unsigned running; /* A bit for each algorithm. */
    buffer room;
} digester;

/* `d` is zeroed. Release it even if this fails. */
bool digester_init(digester *d, const database *db, findings *report);
void digester_release(digester *d);

void search_digests(digester *d, const haystack *in);

/* Whether an allow list names this file. */
bool is_allowed_file(digester *d, const haystack *in);
