#include <unistd.h>

#include "engine/loaders/clamav/container.h"
#include "engine/loaders/open.h"
#include "engine/scan/scratch.h"
#include "tests/fuzz/targets.h"
#include "tests/unit/support/literals.h"

static void scan_with(const sigsift_db *db, slice text)
{
    sigsift_scratch *scratch = sigsift_scratch_new(
        db, &(sigsift_limits){.max_members = 50, .max_expanded = 4 * MIB, .max_seconds = 2});
    REQUIRE(scratch);
    for (int all = 0; all < 2; all++)
        summarise(sigsift_scan_memory(scratch, text.text, text.length,
                                      &(sigsift_request){.all = all, .explain = all}));
    sigsift_scratch_free(scratch);
}

/* Whatever the builder accepts must also pass the checks that a mapped table file gets. */
static void load_and_scan(const char *name, slice source, slice text)
{
    sigsift_options options = collecting_options();
    options.lint = true;
    sigsift_builder *b = sigsift_builder_new(&options);
    sigsift_builder_add_text(b, name, source.text, source.length);
    sigsift_db *db = sigsift_builder_finish(b);
    bool may_quote_source = memmem(source.text, source.length, "damaged", 7);
    REQUIRE(may_quote_source || !strstr(diagnostics(), "signatures are damaged"));
    if (db) {
        scan_with(db, text);
        sigsift_db_run_tests(db, NULL, NULL, NULL);
    }
    sigsift_db_free(db);
}

void fuzz_yaml(slice input)
{
    load_and_scan("f.yaml", input, input);
}

/* The first line goes between `before` and `after`. The rest is scanned. */
static void load_embedded(const char *before, slice input, const char *after)
{
    slice line;
    buffer source = {0};
    slice_cut(input, '\n', &line, &input);
    buffer_printf(&source, "signatures:\n- name: F\n%s%.*s%s", before, (int)line.length, line.text,
                  after);
    load_and_scan("f.yaml", slice_of_buffer(&source), input);
    VECTOR_FREE(&source);
}

void fuzz_pattern(slice input)
{
    bool is_regex = slice_take(&input, "/");
    load_embedded(is_regex ? "  regex: '" : "  hex: '", input,
                  input.length % 4 ? "'" : "'\n  nocase: yes\n  fullword: yes");
}

void fuzz_condition(slice input)
{
    load_embedded("  patterns: {a: {text: a}, b: {hex: 62 * 62}, c1: {regex: cc+}, c2: {text: d, "
                  "offset: 1}}\n  condition: '",
                  input, "'");
}

void fuzz_clamav(slice input)
{
    static const char *const names[] = {"f.ndb", "f.ldb", "f.hsb", "f.mdb", "f.db", "f.ign2",
                                        "f.fp",  "f.cdb", "f.ftm", "f.imp", "f.zmd"};
    if (input.length)
        load_and_scan(names[(uint8_t)input.text[0] % COUNT_OF(names)], slice_from(input, 1),
                      slice_from(input, 1));
}

/* The rules are tried on their own text. They may not name other files of this machine. */
void fuzz_yara(slice input)
{
    if (!memmem(input.text, input.length, "include", 7))
        load_and_scan("f.yar", input, input);
}

void fuzz_cvd(slice input)
{
    REQUIRE(!cvd_info_is_signed(input, &official_cvd_key, &(slice){0}));
    sigsift_db_free(try_to_load("f.cud", input));
    sigsift_db *db = try_to_load("f.cvd", input);
    REQUIRE(!db); /* Or the fuzzer has forged a signature. */
}

static const sigsift_db *varied_database(void)
{
    static sigsift_db *db;
    if (!db)
        db = load("f.yaml",
                  "signatures:\n"
                  "- {name: A, hex: '61 62 [1-3] (63 | 64 6?) !(65) * 66 67', fullword: yes, "
                  "tests: {match: [x]}}\n"
                  "- {name: B, patterns: {a: {text: ab, nocase: yes}, r: {regex: 'abc+'}}, "
                  "condition: count(a) > 1 and not r or r, size: 1-}\n"
                  "- {name: C, hex: 'AB CD', offset: entry+0}\n- {name: D, hex: '4D 5A', offset: "
                  "section0}\n"
                  "- {name: E, text: eval, view: text}\n- {name: F, text: '<a href', view: html}\n"
                  "- {name: S, text: 'var n000', view: script}\n"
                  "- {name: P, picture: {width: 2, height: 1, pixels: ff0000 ffffff}}\n"
                  "- {name: G, md5: 900150983cd24fb0d6963f7d28e17f72}\n- {name: H, section_md5: "
                  "900150983cd24fb0d6963f7d28e17f72}\n"
                  "allow: [{signature: X}, {md5: 0cc175b9c0f1b6a831c399e269772661}]");
    return db;
}

static const sigsift_db *varied_yara_rules(void)
{
    static sigsift_db *db;
    if (!db)
        db = load("f.yar", "import \"math\" global private rule G { condition: filesize > 1 and "
                           "not filename matches /a|^b/ }"
                           "rule A : t { meta: a = \"b\" strings: $a = \"ab\" wide ascii fullword "
                           "$b = /\\bab.{1,9}x|[c-e]+/"
                           " $c = { 61 [1-3] 63 [300-] 67 } $d = /\\w\\s/ condition: G and 2 of "
                           "them and #a in (0..9) < 3 or"
                           " for any i in (1..#b) : (@b[i] + !b[i] == uint8(1) or math.mean(0, i) "
                           "> 1.5) or for 2 of them : ($ at 0) }");
    return db;
}

/* The checksum would stop random damage, so the input patches tables that are then written anew. */
void fuzz_cache(slice input)
{
    const table_file *original =
        &(input.length % 3 == 1 ? varied_yara_rules() : varied_database())->core.shards[0];
    uint8_t *copy = malloc(original->size);
    REQUIRE(copy);
    memcpy(copy, original->mapping, original->size);
    for (size_t at = 0; at + 3 <= input.length; at += 3)
        copy[load16(input.text + at) % original->size] = (uint8_t)input.text[at + 2];
    rule_set rules = original->rules;
#define MOVE_TO_COPY(type, name)                                                  \
    rules.name.items = (const void *)(copy + ((const uint8_t *)rules.name.items - \
                                              (const uint8_t *)original->mapping));
    RULE_TABLES(MOVE_TO_COPY)
    MOVE_TO_COPY(uint8_t, records)

    table_writer writer;
    int fd = file_holding("", 0);
    REQUIRE(table_writer_init(&writer, fd));
    table_write(&writer, rules.records.items, rules.records.count);
    REQUIRE(table_file_finish(&writer, &rules, &original->facts));
    table_writer_release(&writer);
    sigsift_db *db = open_table_file(fd, NULL, NULL, NULL, &(problem){0});
    if (db) {
        scan_with(db, BYTES("abc"));
        scan_with(db, BYTES("<html> ab.cx fg AB abcc <a href> EVAL ab..dax..fg"));
        sigsift_db_run_tests(db, NULL, NULL, NULL);
    }
    sigsift_db_free(db);
    close(fd);
    free(copy);
}

bool is_of_format(slice input, const char *name)
{
    static sigsift_scratch *scratch;
    if (!scratch)
        scratch = sigsift_scratch_new(varied_database(), NULL);
    REQUIRE(scratch);
    findings_begin(&scratch->report, NULL, UINT32_MAX);
    identified_file known;
    REQUIRE(
        identify(scratch, (blob){(const uint8_t *)input.text, -1, 0, input.length}, NULL, &known));
    bool is_it = false;
    for (size_t i = 0; i < known.formats.count; i++)
        is_it |= strcmp(known.formats.items[i]->name, name) == 0;
    identified_release(&known);
    return is_it;
}

/* With few signatures and one scratch, nearly all the time goes to the parsers. */
void fuzz_format(slice input)
{
    static sigsift_scratch *scratch;
    if (!scratch) {
        sigsift_db *db = load(
            "f.ldb", "A;Target:3;0;6e6f207375636820746578742e\nB;Target:1;0;VI:6e6f2073756368\n");
        scratch = sigsift_scratch_new(
            db, &(sigsift_limits){.max_members = 50, .max_expanded = 4 * MIB, .max_seconds = 2});
    }
    REQUIRE(scratch);
    summarise(sigsift_scan_memory(scratch, input.text, input.length, NULL));
}

/* File types, PE and ELF headers, the views, and our side of archives and mail. */
void fuzz_picture(slice input)
{
    static sigsift_db *db;
    if (!db)
        db =
            load_items("- {name: A, picture: {width: 1, height: 3, pixels: 000000 ff0000 ffffff}}\n"
                       "- {name: B, picture: {width: 2, height: 1, pixels: ffffff 0000ff}}");
    scan_with(db, input);
}

void fuzz_content(slice input)
{
    scan_with(varied_database(), input);
}

/* Each byte of the first line cuts a literal from the rest, which is repeated to fill several
 * blocks. */
void fuzz_matcher(slice input)
{
    slice cuts;
    slice unit;
    if (!slice_cut(input, '\n', &cuts, &unit) || cuts.length < 2 || unit.length == 0)
        return;
    buffer text = {0};
    bool is_long = (cuts.text[0] & 0x31) == 0x20 && cuts.length < 8; /* These are slow to check. */
    for (size_t copies = is_long ? 20000 / unit.length + 1 : 1; copies; copies--)
        buffer_append(&text, unit.text, unit.length);
    REQUIRE(text.items);
    text.items[text.count * 3 / 4] ^= 0x20;
    literal_set literals = {0};
    for (size_t i = 1; i < MIN(cuts.length, 40); i++) {
        size_t length = MIN((size_t)(uint8_t)cuts.text[i] % 40 + 1, text.count);
        size_t start =
            i % 2 ? text.count * 3 / 4 - MIN(text.count * 3 / 4, (uint8_t)cuts.text[i - 1] % length)
                  : (uint8_t)cuts.text[i - 1];
        REQUIRE(VECTOR_PUSH(&literals,
                            (slice){(char *)text.items + MIN(start, text.count - length), length}));
    }
    const char *kernel_name = sigsift_kernel_name((uint8_t)cuts.text[0] >> 1 & 3);
    sigsift_db *db =
        build_literals(&literals, kernel_name, cuts.text[0] & 8 ? (uint64_t[]){3, 5} : NULL);
    sigsift_scratch *scratch = sigsift_scratch_new(db, NULL);
    const sigsift_result *result =
        sigsift_scan_memory(scratch, text.items, text.count, &(sigsift_request){.all = true});
    bool is_container = result->cause == SIGSIFT_CAUSE_DAMAGED ||
                        result->cause == SIGSIFT_CAUSE_ENCRYPTED ||
                        (result->hit_count && result->hits[0].member);
    if (!is_container)
        assert_naive_agrees(result, &literals, slice_of_buffer(&text));
    sigsift_scratch_free(scratch);
    sigsift_db_free(db);
    VECTOR_FREE(&literals);
    VECTOR_FREE(&text);
}
