/* What most unit tests need. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#include <cmocka.h>

#include "base/io.h"
#include "base/text.h"
#include "engine/include/sigsift.h"

#define TEST(name) static void name(void **state __attribute__((unused)))

/* Unlike cmocka's assertions, the analyser can see that it does not return. */
#define REQUIRE(condition) \
    ((condition) ? (void)0 : (print_error("%s\n", #condition), fail(), abort()))

/* Naive matchers crawl under a sanitizer, so there the property tests take every fifth seed. */
#ifdef SIGSIFT_SANITIZED
enum { SEED_STEP = 5 };
#else
enum { SEED_STEP = 1 };
#endif

/* The diagnostics of the last build, one on each line: "severity path:line:column message". */
const char *diagnostics(void);
sigsift_options collecting_options(void);

/* NULL if it does not load. The extension of `name` gives the format. */
sigsift_db *try_to_load(const char *name, slice text);
sigsift_db *load(const char *name, const char *text);

/* From the items of a "signatures" list. */
sigsift_db *load_items(const char *items);

/* "name@offset name@offset", in order of offset. With a reason, "[verdict: reason]" follows. */
const char *summarise(const sigsift_result *result);
const char *scan(const sigsift_db *db, slice bytes);
const char *scan_all(const sigsift_db *db, slice bytes);

void assert_contains(const char *text, const char *wanted);

/* A file in memory. */
int file_holding(const void *bytes, size_t size);

/* A folder that is removed when the tests end, and a path in it that lasts for a few calls. */
const char *scratch_path(const char *name);
const char *write_scratch_file(const char *name, slice content);

/* A PE file with two sections of 512 bytes, at 512 and 1024, and its entry point at 528. */
enum { TEST_PE_SIZE = 1536 };
void make_pe(uint8_t bytes[TEST_PE_SIZE]);

static inline slice slice_of_buffer(const buffer *bytes)
{
    return (slice){buffer_text(bytes), bytes->count};
}
