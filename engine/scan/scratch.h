/* Everything that one thread needs for a scan. */
#pragma once

#include "engine/loaders/open.h"
#include "engine/search/digest_search.h"
#include "engine/search/first_pass.h"
#include "engine/unpack/formats.h"
#include "engine/unpack/unpacker.h"
#include "engine/views/views.h"

struct sigsift_scratch {
    const sigsift_db *db;

    findings report;
    searcher patterns;
    digester digests;
    yara_runner *yara;
    spool held;
    unpacker members;
    viewer views;

    buffer head; /* Of the file being identified. */
    buffer room;
};

/* What a file is, as far as its first bytes and its headers tell. It must not be moved. */
typedef struct {
    candidate file;
    blob_window window;
    program_layout layout;
    format_list formats;
    uint32_t further_kinds; /* See further_kinds_of_head(). */
    bool is_nearly_text;
    bool is_gif; /* A favourite disguise of scripts. */
} identified_file;

/* False, with nothing to release, if it cannot be read. */
bool identify(sigsift_scratch *s, blob bytes, const ancestor *parent, identified_file *known);
void identified_release(identified_file *known);

/* Scans a file or member in every way that applies to it. */
void inspect(unpacker *members, blob bytes, const ancestor *parent);
void inspect_member_name(unpacker *members, slice name, const entry_facts *stated,
                         const ancestor *parent);
