#include "tests/unit/support/support.h"

#include <ftw.h>
#include <sys/mman.h>

static buffer collected;
static buffer summary;

static void collect(void *user, const sigsift_diagnostic *d)
{
    (void)user;
    static const char *const severities[] = {"skipped", "advice", "warning", "error"};
    buffer_printf(&collected, "%s %s:%u:%u %s\n", severities[d->severity], d->path ? d->path : "",
                  d->line, d->column, d->message);
}

const char *diagnostics(void)
{
    return buffer_text(&collected);
}

sigsift_options collecting_options(void)
{
    collected.count = 0;
    return (sigsift_options){.report = collect};
}

sigsift_db *try_to_load(const char *name, slice text)
{
    sigsift_options options = collecting_options();
    sigsift_builder *builder = sigsift_builder_new(&options);
    REQUIRE(builder);
    sigsift_builder_add_text(builder, name, text.text, text.length);
    return sigsift_builder_finish(builder);
}

sigsift_db *load(const char *name, const char *text)
{
    sigsift_db *db = try_to_load(name, slice_of(text));
    if (!db)
        print_error("%s\nfrom:\n%s\n", diagnostics(), text);
    REQUIRE(db);
    return db;
}

sigsift_db *load_items(const char *items)
{
    buffer text = {0};
    buffer_printf(&text, "signatures:\n%s\n", items);
    sigsift_db *db = load("test.yaml", buffer_text(&text));
    VECTOR_FREE(&text);
    return db;
}

static int by_place(const void *a, const void *b)
{
    const sigsift_hit *first = a;
    const sigsift_hit *second = b;
    return first->offset != second->offset ? COMPARE(first->offset, second->offset)
                                           : strcmp(first->signature, second->signature);
}

const char *summarise(const sigsift_result *result)
{
    VECTOR(sigsift_hit) hits = {0};
    for (size_t i = 0; i < result->hit_count; i++)
        REQUIRE(VECTOR_PUSH(&hits, result->hits[i]));
    VECTOR_SORT(&hits, by_place);
    summary.count = 0;
    for (size_t i = 0; i < hits.count; i++) {
        const sigsift_hit *hit = &hits.items[i];
        buffer_printf(&summary, "%s%s@%lu%s%s%s%s", i ? " " : "", hit->signature, hit->offset,
                      hit->view ? "/" : "", hit->view ? hit->view : "", hit->member ? ":" : "",
                      hit->member ? hit->member : "");
    }
    if (result->reason)
        buffer_printf(&summary, "[%s: %s]", sigsift_verdict_name(result->verdict), result->reason);
    VECTOR_FREE(&hits);
    assert_int_equal(result->verdict == SIGSIFT_CLEAN, summary.count == 0);
    return buffer_text(&summary);
}

static const char *scan_with(const sigsift_db *db, slice bytes, bool all)
{
    sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
    uint8_t *exact =
        malloc(bytes.length + !bytes.length); /* So that ASan sees any read beyond it. */
    REQUIRE(scratch && exact);
    memcpy(exact, bytes.text, bytes.length);
    const char *text = summarise(
        sigsift_scan_memory(scratch, exact, bytes.length, &(sigsift_request){.all = all}));
    sigsift_scratch_free(scratch);
    free(exact);
    return text;
}

const char *scan(const sigsift_db *db, slice bytes)
{
    return scan_with(db, bytes, false);
}

const char *scan_all(const sigsift_db *db, slice bytes)
{
    return scan_with(db, bytes, true);
}

void assert_contains(const char *text, const char *wanted)
{
    if (!strstr(text, wanted))
        fail_msg("\"%s\" does not hold \"%s\"", text, wanted);
}

int file_holding(const void *bytes, size_t size)
{
    int fd = memfd_create("test", MFD_CLOEXEC);
    REQUIRE(fd >= 0 && write_fully(fd, bytes, size));
    return fd;
}

static char scratch_folder[] = "/tmp/sigsift-unit-XXXXXX";

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *where)
{
    (void)status;
    (void)type;
    (void)where;
    return remove(path);
}

static void remove_scratch_folder(void)
{
    nftw(scratch_folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

const char *scratch_path(const char *name)
{
    static char paths[8][256];
    static size_t calls;
    if (calls == 0)
        REQUIRE(mkdtemp(scratch_folder) && atexit(remove_scratch_folder) == 0);
    char *path = paths[calls++ % COUNT_OF(paths)];
    snprintf(path, sizeof paths[0], "%s/%s", scratch_folder, name);
    return path;
}

const char *write_scratch_file(const char *name, slice content)
{
    const char *path = scratch_path(name);
    REQUIRE(replace_file(path, content.text, content.length, 0644));
    return path;
}

static void put32(uint8_t *at, uint32_t value)
{
    memcpy(at, &value, sizeof value);
}

void make_pe(uint8_t bytes[TEST_PE_SIZE])
{
    memset(bytes, 0, TEST_PE_SIZE);
    put32(bytes, 'M' | 'Z' << 8);
    put32(bytes + 0x3C, 64);
    uint8_t *header = bytes + 64;
    put32(header, 'P' | 'E' << 8);
    put32(header + 4, 0x14C | 2 << 16);
    put32(header + 20, 224);
    put32(header + 40, 0x1010);
    put32(header + 56, 0x1000);
    put32(header + 60, 512);
    put32(header + 84, 512);
    for (uint32_t i = 0; i < 2; i++) {
        uint8_t *section = header + 248 + (size_t)40 * i;
        put32(section + 12, 0x1000 * (i + 1));
        put32(section + 16, 512);
        put32(section + 20, 512 * (i + 1));
    }
}
