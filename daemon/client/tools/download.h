/* Fetches one URL into a file, with libcurl. */
#pragma once

#include "base/text.h"

typedef struct {
    const char *url;
    int fd;
    uint64_t size_limit;
    uint64_t seconds;
    bool may_use_http;      /* Whether a redirect may lead to plain http. */
    bool decodes;           /* Undo a Content-Encoding. */
    const char *known_etag; /* With either of these, it is fetched only if it has changed. */
    int64_t known_time;

    /* fetch() fills in the rest. */
    int write_error;
    bool is_unchanged;
    bool is_encoded;
    uint64_t size;
    char etag[256];
    int64_t time; /* 0 if the server does not say. */
} download;

bool fetch(download *d, problem *why);
