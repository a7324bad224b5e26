/*
 * One pass of the matcher finds every magic in the table below. Each is then checked and measured
 * by its own format, and the search goes on after what that took.
 */
#include "engine/unpack/embedded.h"

#include <stdio.h>

#include "engine/unpack/decode.h"

enum { LONGEST_ANCHOR = 4, LONGEST_OVERLAY = 40 * 1024 * 1024 };

extern const format arj_format, autoit_format, binhex_format, bzip2_format, cab_format,
    encoded_script_format, gzip_format, inno_setup_format, installshield_format, lha_format,
    nsis_format, pyinstaller_format, rar_format, sevenzip_format, xz_format, zstd_format;

typedef struct {
    const char *magic;
    int64_t offset;      /* Of the magic, from the start. */
    measure_fn *measure; /* NULL for a compression, whose end shows only when it is decoded. */
    const format *format;
    bool may_hold_others; /* Anything may stand within it, so the search does not skip it. */
} embeddable;

enum { PROGRAM, ZIP_ENTRY, ZIP_END };

static const embeddable table[] = {
    [PROGRAM] = {"MZ", 0, measure_pe},
    [ZIP_ENTRY] = {"PK\3\4"},
    [ZIP_END] = {"PK\5\6"},
    {"Rar!\x1A\x07", 0, measure_rar, &rar_format},
    {"7z\xBC\xAF\x27\x1C", 0, measure_sevenzip, &sevenzip_format},
    {"MSCF", 0, measure_cab, &cab_format},
    {"\x60\xEA", 0, measure_arj, &arj_format},
    {"-lh0-", 2, measure_lha, &lha_format},
    {"-lh1-", 2, measure_lha, &lha_format},
    {"-lh4-", 2, measure_lha, &lha_format},
    {"-lh5-", 2, measure_lha, &lha_format},
    {"-lh6-", 2, measure_lha, &lha_format},
    {"-lh7-", 2, measure_lha, &lha_format},
    {"-lhx-", 2, measure_lha, &lha_format},
    {"-lz4-", 2, measure_lha, &lha_format},
    {"-lz5-", 2, measure_lha, &lha_format},
    {"-lzs-", 2, measure_lha, &lha_format},
    {"-pm0-", 2, measure_lha, &lha_format},
    {"-pm1-", 2, measure_lha, &lha_format},
    {"-pm2-", 2, measure_lha, &lha_format},
    {"(This file must be converted with BinHex", 0, measure_binhex, &binhex_format, true},
    {"#@~^", 0, measure_encoded_script, &encoded_script_format, true},
    {"\xEF\xBE\xAD\xDENullsoftInst", 4, measure_nsis, &nsis_format},
    {"\xA3HK\xBE\x98lJ\xA9\x99LS\n\x86\xD6H}", 0, measure_autoit, &autoit_format},
    {"Inno Setup Setup Data (", 0, measure_inno_setup, &inno_setup_format},
    {"ISc(", 0, measure_installshield, &installshield_format},
    {"MEI\f\v\n\v\016", 0, measure_pyinstaller, &pyinstaller_format},
    {"\x1F\x8B\x08", 0, NULL, &gzip_format},
    {"\3757zXZ", 0, NULL, &xz_format},
    {"1AY&SY", 4, NULL, &bzip2_format},
    {"\x28\xB5\x2F\xFD", 0, NULL, &zstd_format},
};

struct magic_finder {
    matcher *magics;
    match_scratch matching;
};

magic_finder *magic_finder_new(const hash_keys *keys, const kernel *with)
{
    anchor anchors[COUNT_OF(table)];
    for (uint32_t i = 0; i < COUNT_OF(table); i++) {
        size_t width = strlen(table[i].magic) < LONGEST_ANCHOR ? 2 : LONGEST_ANCHOR;
        anchors[i] = (anchor){(const uint8_t *)table[i].magic, (uint32_t)width, i};
    }
    magic_finder *finder = calloc(1, sizeof *finder);
    if (finder && (finder->magics = matcher_new(anchors, COUNT_OF(anchors), keys, with)))
        return finder;
    free(finder);
    return NULL;
}

void magic_finder_free(magic_finder *finder)
{
    if (finder)
        matcher_free(finder->magics);
    free(finder);
}

typedef struct {
    const candidate *host;
    cursor stretch; /* From the end of what was last found. */
    ancestor of_programs;
    bool wants_only_programs;
    bool has_zip;
    uint64_t zip_end;
    uint64_t budget;
    cursor last_program; /* Until it is known where whatever was appended to it must end. */
} search;

/* The hits of a block. The matcher's own list would not outlast the scan of a member. */
typedef struct {
    uint64_t offset;
    uint32_t row;
} sighting;
typedef VECTOR(sighting) sighting_list;

/* A program may have anything appended, and signatures by digest were made with all of it. */
static void scan_with_overlay(search *s, uint64_t end)
{
    cursor whole = s->last_program;
    bool has_overlay = whole.window && whole.end < end && end - whole.at <= LONGEST_OVERLAY;
    s->last_program = (cursor){0};
    if (!has_overlay)
        return;
    char name[48];
    snprintf(name, sizeof name, "program at %lu", whole.at);
    ancestor container = s->of_programs;
    container.of_member = SEARCH_ONLY;
    whole.end = end;
    scan_stored(s->host->into, whole, name, &container);
}

static void scan_program(search *s, cursor program)
{
    scan_with_overlay(s, program.at);
    char name[48];
    snprintf(name, sizeof name, "program at %lu", program.at);
    scan_stored(s->host->into, program, name, &s->of_programs);
    s->last_program = program;
}

static void unpack_archive(const search *s, const format *row, cursor bytes)
{
    unpacker *u = s->host->into;
    blob_window window;
    candidate archive = {u,
                         window_open(&window, cursor_blob(bytes), u->report),
                         slice_of(""),
                         .parent = s->host->parent,
                         .claimed_by = row,
                         .is_embedded = true};
    u->container_size = cursor_left(&bytes);
    u->position = 0;
    row->unpack(&archive, &(ancestor){row->name, row->other_names, archive.parent});
    window_close(&window);
}

static void examine(search *s, sighting seen)
{
    const embeddable *row = &table[seen.row];
    cursor magic = {s->stretch.window, seen.offset, s->stretch.end};
    int64_t start = (int64_t)seen.offset - row->offset;
    if (start < (int64_t)s->stretch.at || !take_if(&magic, slice_of(row->magic)))
        return;
    cursor bytes = {s->stretch.window, (uint64_t)start, s->stretch.end};
    if (seen.row == ZIP_ENTRY)
        s->has_zip = s->has_zip || is_plausible_zip_entry(bytes);
    if (seen.row == ZIP_END && is_sound_zip_end(bytes))
        s->zip_end = bytes.at;
    if (row->format && !row->measure && !s->wants_only_programs) {
        uint64_t end = scan_embedded_stream(s->host, bytes, row->format, &s->budget);
        s->stretch.at = MAX(s->stretch.at, end);
    }
    bool is_the_host = start == 0 && s->host->kind == KIND_PE;
    bool is_wanted = row->format ? !s->wants_only_programs : !is_the_host;
    uint64_t size = is_wanted && row->measure ? row->measure(bytes) : 0;
    if (size == 0)
        return;
    bytes.end = bytes.at + MIN(size, cursor_left(&bytes));
    s->stretch.at = row->may_hold_others ? s->stretch.at : bytes.end;
    if (row->format)
        unpack_archive(s, row->format, bytes);
    else
        scan_program(s, bytes);
}

/* Lists the hits of the next piece, and moves past it. False at the end. */
static bool find_magics(unpacker *u, cursor *in, sighting_list *seen)
{
    match_scratch *matching = &u->magics->matching;
    slice piece = cursor_peek_some(in, 8 * (size_t)GATE_BLOCK + LONGEST_ANCHOR);
    size_t end = piece.length == cursor_left(in) ? piece.length
                                                 : piece.length - MIN(piece.length, LONGEST_ANCHOR);
    seen->count = 0;
    for (size_t from = 0; from < end;) {
        size_t count = matcher_next_block(u->magics->magics, matching, (const uint8_t *)piece.text,
                                          piece.length, &from, end);
        for (const anchor_hit *hit = matching->hits; hit < matching->hits + count; hit++) {
            sighting added = {in->at + hit->position, hit->entry->id};
            if (!findings_check_memory(u->report, VECTOR_PUSH(seen, added)))
                return false;
        }
    }
    cursor_skip(in, end);
    return end > 0 && findings_go_on(u->report, end);
}

static void run_search(search *s)
{
    unpacker *u = s->host->into;
    sighting_list seen = {0};
    for (cursor in = s->stretch; find_magics(u, &in, &seen); in.at = MAX(in.at, s->stretch.at)) {
        for (size_t i = 0; i < seen.count && findings_go_on(u->report, KIB); i++)
            examine(s, seen.items[i]);
    }
    VECTOR_FREE(&seen);
    scan_with_overlay(s, s->stretch.end);
}

extern const format embedded_format;

static search search_of(const candidate *host, cursor stretch)
{
    const char *host_name = host->kind == KIND_PE ? "pe" : NULL;
    return (search){host,
                    stretch,
                    {embedded_format.name, host_name, host->parent},
                    .budget = overlap_budget(cursor_left(&stretch))};
}

void unpack_embedded_in(const candidate *file, cursor stretch)
{
    search s = search_of(file, stretch);
    run_search(&s);
    unpack_leftover_as_pdf(file->into, cursor_blob(stretch), file->parent);
}

void unpack_slack(const candidate *file, cursor stretch)
{
    blob_window window;
    candidate slack = *file;
    slack.bytes = window_open(&window, cursor_blob(stretch), file->into->report);
    slack.claimed_by = NULL;
    embedded_format.unpack(&slack, NULL);
    window_close(&window);
    unpack_leftover_as_pdf(file->into, cursor_blob(stretch), file->parent);
}

void unpack_slack_with_scraps(const candidate *file, cursor stretch)
{
    candidate host = *file;
    host.has_scraps = true;
    unpack_slack(&host, stretch);
}

void unpack_gaps(const candidate *file, range *used, size_t count, uint64_t end)
{
    if (count)
        qsort(used, count, sizeof *used, compare_starts);
    uint64_t at = 0;
    for (size_t i = 0; i <= count && at < end; i++) {
        uint64_t next = i < count ? MIN(used[i].least, end) : end;
        if (at < next)
            unpack_slack(file, cursor_at(file->bytes, at, next - at));
        at = i < count ? MAX(at, used[i].most) : end;
    }
}

void unpack_what_follows(const candidate *file, measure_fn *measure)
{
    uint64_t end = file->is_embedded ? 0 : measure(file->bytes);
    if (end && end < cursor_left(&file->bytes))
        unpack_slack(file, cursor_from(file->bytes, end));
}

/* What another format reads is searched in its members. Only its slack can hide more. */
static probe_answer probe(const candidate *file)
{
    bool is_document = file->kind == KIND_OLE2 || file->kind == KIND_PDF;
    return maybe_if(!file->claimed_by || is_document || file->kind == KIND_PE);
}

static void unpack(const candidate *file, const ancestor *self)
{
    (void)self;
    search s = search_of(file, file->bytes);
    /* There, a program may be in scattered pieces, whose own archives would seem damaged. */
    s.wants_only_programs = file->claimed_by != NULL;
    s.of_programs.of_member = s.wants_only_programs ? SEARCH_ONLY : SCAN_IN_FULL;
    run_search(&s);
    if (!file->claimed_by && (s.has_zip || s.zip_end))
        unpack_zip_within(file, s.zip_end);
}

const format embedded_format = {"embedded", NULL, probe, unpack,
                                "Windows programs that lie within other files"};
