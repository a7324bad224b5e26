/*
 * bench_literals PATTERNS CORPUS [KERNEL]...
 *
 * Runs the engine's search and Hyperscan on the same bytes in memory, with some of the patterns
 * planted in them, checks that they find the same patterns in every file, and prints one JSON line
 * for each kernel. It also times whole scans, which look for packed content as well and unpack it.
 * PATTERNS has one pattern in hex on each line.
 */
#include <err.h>
#include <ftw.h>
#include <hs.h>
#include <stdio.h>

#include "base/io.h"
#include "base/map.h"
#include "base/text.h"
#include "engine/scan/scratch.h"

enum { ROUNDS = 5, BYTES_BETWEEN_PLANTS = 256 * 1024 };

typedef struct {
    size_t offset;
    size_t size;
} stretch;

typedef struct {
    buffer bytes;
    VECTOR(stretch) items;
} collection;

/* What a scanner found: a sum over its (file, pattern) pairs, whatever their order. */
typedef struct {
    uint64_t matches;
    uint64_t checksum;
    size_t file;
} outcome;

static collection patterns;
static collection files;

static void require(bool worked, const char *what)
{
    if (!worked)
        errx(1, "failed: %s", what);
}

static void read_patterns(const char *path)
{
    buffer text = {0};
    require(read_file(path, SIZE_MAX, &text) && VECTOR_RESERVE(&patterns.bytes, text.count), path);
    for (slice line, rest = slice_of(buffer_text(&text)); slice_cut(rest, '\n', &line, &rest);) {
        stretch added = {patterns.bytes.count, line.length / 2};
        require(hex_decode(line, patterns.bytes.items + added.offset) &&
                    VECTOR_PUSH(&patterns.items, added),
                path);
        patterns.bytes.count += added.size;
    }
    VECTOR_FREE(&text);
}

static int read_corpus_file(const char *path, const struct stat *status, int type,
                            struct FTW *where)
{
    (void)where;
    if (type == FTW_F) {
        require(VECTOR_PUSH(&files.items, (stretch){files.bytes.count, (size_t)status->st_size}),
                path);
        require(read_file(path, SIZE_MAX, &files.bytes), path);
    }
    return 0;
}

static void plant_patterns(void)
{
    for (size_t at = 0; at < files.bytes.count; at += BYTES_BETWEEN_PLANTS) {
        uint64_t random = hash_bytes(&at, sizeof at, 0);
        stretch planted = patterns.items.items[random % patterns.items.count];
        size_t offset = at + (random >> 32) % BYTES_BETWEEN_PLANTS;
        if (offset + planted.size <= files.bytes.count)
            memcpy(files.bytes.items + offset, patterns.bytes.items + planted.offset, planted.size);
    }
}

static void record(outcome *found, uint64_t number)
{
    found->matches++;
    found->checksum += hash_bytes(&number, sizeof number, found->file);
}

static int on_hyperscan_match(unsigned id, unsigned long long from, unsigned long long to,
                              unsigned flags, void *user)
{
    (void)from;
    (void)to;
    (void)flags;
    record(user, id);
    return 0;
}

typedef struct {
    hs_database_t *database;
    hs_scratch_t *scratch;
} hyperscan;

static hyperscan build_hyperscan(void)
{
    size_t count = patterns.items.count;
    const char **texts = calloc(count, sizeof *texts);
    size_t *lengths = calloc(count, sizeof *lengths);
    unsigned *ids = calloc(count, sizeof *ids);
    unsigned *flags = calloc(count, sizeof *flags);
    require(texts && lengths && ids && flags, "memory");
    for (size_t i = 0; i < count; i++) {
        texts[i] = (const char *)patterns.bytes.items + patterns.items.items[i].offset;
        lengths[i] = patterns.items.items[i].size;
        ids[i] = (unsigned)i;
        flags[i] = HS_FLAG_SINGLEMATCH; /* As we do, it reports a pattern once in a file. */
    }
    hyperscan peer = {0};
    hs_compile_error_t *error;
    if (hs_compile_lit_multi(texts, flags, ids, lengths, (unsigned)count, HS_MODE_BLOCK, NULL,
                             &peer.database, &error) != HS_SUCCESS)
        errx(1, "Hyperscan: %s", error->message);
    require(hs_alloc_scratch(peer.database, &peer.scratch) == HS_SUCCESS, "Hyperscan's scratch");
    free((void *)texts);
    free(lengths);
    free(ids);
    free(flags);
    return peer;
}

static sigsift_db *build_engine(const char *kernel_name)
{
    sigsift_builder *builder = sigsift_builder_new(&(sigsift_options){.kernel = kernel_name});
    for (size_t i = 0; builder && i < patterns.items.count; i++) {
        char name[24];
        snprintf(name, sizeof name, "%zu", i);
        sigsift_builder_add_literal(builder, name,
                                    patterns.bytes.items + patterns.items.items[i].offset,
                                    patterns.items.items[i].size);
    }
    return sigsift_builder_finish(builder);
}

typedef struct {
    hyperscan peer;
    sigsift_scratch *scratch;
    sigsift_counters counters;
} scanners;

typedef void scan_fn(scanners *with, blob file, outcome *found);

static void scan_with_hyperscan(scanners *with, blob file, outcome *found)
{
    require(hs_scan(with->peer.database, (const char *)file.memory, (unsigned)file.size, 0,
                    with->peer.scratch, on_hyperscan_match, found) == HS_SUCCESS,
            "hs_scan");
}

static void search_only(scanners *with, blob file, outcome *found)
{
    findings *report = &with->scratch->report;
    findings_begin(report, NULL, 1000 * (uint64_t)SIGSIFT_DEFAULT_MAX_SECONDS);
    search_patterns(&with->scratch->patterns, &(haystack){file, KIND_DATA});
    const sigsift_result *result = findings_finish(report);
    if (result->reason || result->truncated)
        errx(1, "a search was cut short: %s", result->reason ? result->reason : "too many hits");
    for (size_t i = 0; i < result->hit_count; i++)
        record(found, strtoul(result->hits[i].signature, NULL, 10));
    with->counters.gate_candidates += result->counters.gate_candidates;
    with->counters.hash_hits += result->counters.hash_hits;
}

static void scan_in_full(scanners *with, blob file, outcome *found)
{
    found->matches += sigsift_scan_memory(with->scratch, file.memory, file.size, NULL)->hit_count;
}

/* Raises `best` to the speed of this round, in MB/s. */
static outcome scan_files(scan_fn *scan, scanners *with, double *best)
{
    outcome found = {0};
    uint64_t started = clock_ns(CLOCK_MONOTONIC);
    for (; found.file < files.items.count; found.file++) {
        stretch file = files.items.items[found.file];
        scan(with, (blob){files.bytes.items + file.offset, -1, .size = file.size}, &found);
    }
    double speed = (double)files.bytes.count * 1000 / (double)(clock_ns(CLOCK_MONOTONIC) - started);
    *best = MAX(*best, speed);
    return found;
}

static void compare(hyperscan peer, const char *kernel_name)
{
    sigsift_db *db = build_engine(kernel_name);
    if (!db) {
        warnx("cannot use the %s kernel here", kernel_name);
        return;
    }
    scanners with = {peer, sigsift_scratch_new(db, NULL)};
    require(with.scratch != NULL, "scratch");
    double search_speed = 0;
    double scan_speed = 0;
    double peer_speed = 0;
    outcome ours = {0};
    for (int round = 0; round < ROUNDS; round++) {
        ours = scan_files(search_only, &with, &search_speed);
        outcome theirs = scan_files(scan_with_hyperscan, &with, &peer_speed);
        if (ours.matches == 0 || ours.checksum != theirs.checksum)
            errx(1, "the matches differ, or there are none: %lu here, %lu from Hyperscan",
                 ours.matches, theirs.matches);
        require(scan_files(scan_in_full, &with, &scan_speed).matches >= ours.matches,
                "a whole scan finds no less");
    }
    printf("{\"kernel\":\"%s\",\"search\":%.0f,\"scan\":%.0f,\"hyperscan\":%.0f,"
           "\"matches\":%lu,\"candidates\":%lu,\"hash_hits\":%lu}\n",
           sigsift_db_describe(db)->kernel, search_speed, scan_speed, peer_speed, ours.matches,
           with.counters.gate_candidates / ROUNDS, with.counters.hash_hits / ROUNDS);
    sigsift_scratch_free(with.scratch);
    sigsift_db_free(db);
}

int main(int argc, char **argv)
{
    if (argc < 3)
        errx(2, "usage: bench_literals PATTERNS CORPUS [KERNEL]...");
    read_patterns(argv[1]);
    require(patterns.items.count && nftw(argv[2], read_corpus_file, 16, FTW_PHYS) == 0, argv[2]);
    plant_patterns();
    hyperscan peer = build_hyperscan();
    for (int i = 3; i < MAX(argc, 4); i++)
        compare(peer, i < argc ? argv[i] : "auto");
    return 0;
}
