/*
 * bench_literals PATTERNS CORPUS [KERNEL]...
 *
 * Runs the engine and Hyperscan on the same bytes in memory, with some of the patterns planted in
 * them, checks that they find the same patterns in every file, and prints one JSON line for each
 * kernel. PATTERNS has one pattern in hex on each line.
 */
#include <err.h>
#include <ftw.h>
#include <hs.h>
#include <stdio.h>

#include "base/io.h"
#include "base/map.h"
#include "base/text.h"
#include "engine/include/sigsift.h"

enum { ROUNDS = 5, BYTES_BETWEEN_PLANTS = 256 * 1024 };

typedef struct {
    size_t offset;
    size_t size;
    bool has_member_hits; /* Hyperscan does not unpack, so such a file is timed but not compared. */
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

static void record(outcome *found, uint64_t pattern)
{
    if (files.items.items[found->file].has_member_hits)
        return;
    found->matches++;
    found->checksum += hash_bytes(&pattern, sizeof pattern, found->file);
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

static sigsift_db *build_engine(const char *kernel)
{
    sigsift_builder *builder = sigsift_builder_new(&(sigsift_options){.kernel = kernel});
    for (size_t i = 0; builder && i < patterns.items.count; i++) {
        char name[24];
        snprintf(name, sizeof name, "%zu", i);
        sigsift_builder_add_literal(builder, name,
                                    patterns.bytes.items + patterns.items.items[i].offset,
                                    patterns.items.items[i].size);
    }
    return sigsift_builder_finish(builder);
}

/* Scans every file with Hyperscan, or with the engine if there is a scratch. Returns MB/s. */
static double scan_files(hyperscan peer, sigsift_scratch *scratch, outcome *found,
                         sigsift_counters *counters)
{
    uint64_t started = clock_ns(CLOCK_MONOTONIC);
    for (*found = (outcome){0}; found->file < files.items.count; found->file++) {
        stretch file = files.items.items[found->file];
        const char *bytes = (const char *)files.bytes.items + file.offset;
        if (!scratch) {
            require(hs_scan(peer.database, bytes, (unsigned)file.size, 0, peer.scratch,
                            on_hyperscan_match, found) == HS_SUCCESS,
                    "hs_scan");
            continue;
        }
        const sigsift_result *result = sigsift_scan_memory(scratch, bytes, file.size, NULL);
        if (result->reason || result->truncated)
            errx(1, "a scan was cut short: %s", result->reason ? result->reason : "too many hits");
        for (size_t i = 0; i < result->hit_count; i++)
            files.items.items[found->file].has_member_hits |= result->hits[i].member != NULL;
        for (size_t i = 0; i < result->hit_count; i++)
            record(found, strtoul(result->hits[i].signature, NULL, 10));
        counters->gate_candidates += result->counters.gate_candidates;
        counters->hash_hits += result->counters.hash_hits;
    }
    return (double)files.bytes.count * 1000 / (double)(clock_ns(CLOCK_MONOTONIC) - started);
}

static void compare(hyperscan peer, const char *kernel)
{
    sigsift_db *db = build_engine(kernel);
    if (!db) {
        warnx("cannot use the %s kernel here", kernel);
        return;
    }
    sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
    require(scratch != NULL, "scratch");
    double ours = 0;
    double theirs = 0;
    outcome found[2];
    sigsift_counters counters = {0};
    for (int round = 0; round < ROUNDS; round++) {
        double speeds[] = {scan_files(peer, scratch, &found[0], &counters),
                           scan_files(peer, NULL, &found[1], NULL)};
        ours = MAX(ours, speeds[0]);
        theirs = MAX(theirs, speeds[1]);
        if (found[0].checksum != found[1].checksum)
            errx(1, "the matches differ: %lu here, %lu from Hyperscan", found[0].matches,
                 found[1].matches);
    }
    printf("{\"kernel\":\"%s\",\"sigsift\":%.0f,\"hyperscan\":%.0f,\"matches\":%lu,\"candidates\":%"
           "lu,\"hash_hits\":%lu}\n",
           sigsift_db_describe(db)->kernel, ours, theirs, found[0].matches,
           counters.gate_candidates / ROUNDS, counters.hash_hits / ROUNDS);
    sigsift_scratch_free(scratch);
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
