/* ClamAV's formats, with its oddities. tests/compare runs whole feeds beside clamscan. */
#include "tests/unit/support/support.h"

static void check(const char *file, const char *line, slice text, const char *expected)
{
    sigsift_db *db = load(file, line);
    const char *found = scan(db, text);
    if (strcmp(found, expected) != 0)
        fail_msg("%s: got \"%s\", not \"%s\"", line, found, expected);
    sigsift_db_free(db);
}

TEST(body_patterns)
{
    static const struct {
        const char *hex;
        const char *match;
        const char *miss;
    } cases[] = {
        {"4142{2}4344", "AB..CD", "AB.CD"},
        {"4142{-2}4344", "ABCD", "AB...CD"},
        {"4142{2-}4344", "AB...CD", "AB.CD"},
        {"4142{0}4344", "AB...CD", "CDAB"},
        {"4142*4243", "ABBC", "ABC"},
        {"41[1-2]4344", "A..CD", "ACD"},
        {"4142??", "AB.", "AB"},
        {"4142(43|4445)46", "ABDEF", "ABDF"},
        {"4142!(43|44)", "ABE", "ABD"},
        {"(B)4142(B)", "AB>", "AB<"},
        {"(W)4142!(W)", "ABC", "AB."},
        {"4142(W)4344", "AB.CD", "ABxCD"},
        {"(L)4142(L)", "AB\r\n", "AB\r."},
        {"41424?", "ABO", "ABP"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char line[100];
        snprintf(line, sizeof line, "S:0:*:%s", cases[i].hex);
        check("t.ndb", line, slice_of(cases[i].match), "S@0");
        check("t.ndb", line, slice_of(cases[i].miss), "");
    }
    check("t.db", "S=414243", BYTES("ABC"), "S@0");
}

TEST(offsets_and_targets)
{
    uint8_t pe[TEST_PE_SIZE];
    make_pe(pe);
    pe[530] = pe[531] = pe[1030] = pe[1031] = 'A';
    static const char *const cases[][2] = {
        {"530", "S@530"},  {"528,2", "S@530"},  {"528,1", ""},      {"EOF-506", "S@1030"},
        {"EP+2", "S@530"}, {"EP-1,3", "S@530"}, {"S1+6", "S@1030"}, {"SL+6", "S@1030"},
        {"SE1", "S@1030"}, {"S2+6", ""},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char line[100];
        snprintf(line, sizeof line, "S:1:%s:4141", cases[i][0]);
        check("t.ndb", line, (slice){(char *)pe, sizeof pe}, cases[i][1]);
    }
    check("t.ndb", "S:6:*:4141", (slice){(char *)pe, sizeof pe}, "");
    check("t.ndb", "S:7:*:612062", BYTES("A \n B"), "S@0/text");
    check("t.ndb", "S:7:*:612062",
          BYTES("\xFF\xFE"
                "A\0 \0B\0"),
          "S@0/text");
    check("t.ndb", "S:7:*:412042", BYTES("A B"), "");
    check("t.ndb", "S:0:*:612062", BYTES("A   B"), "S@0/text");
    check("t.ndb", "S:0:*:614263", BYTES("<html>aBc"), "S@6");
}

/* clamscan 1.4 hits each of the first texts, and none of the second. */
TEST(targets_apply_wherever_they_do_in_clamav)
{
    const struct {
        const char *target;
        slice hit;
        slice miss;
    } cases[] = {
        {"10", BYTES("\n%PDF-1.4 abc"), BYTES("\n%PDF- abc")},
        {"10", BYTES("\1\1\0\1%PDF-2.0 abc"), BYTES("MZ %PDF-1.4 abc")},
        {"10", BYTES("From: a\n\n%PDF-1.4 abc"), BYTES("GIF89a %PDF-1.4 abc")},
        {"5", BYTES("BM\1\1\1\1\1\1\1\1\1\1\1\1 abc"), BYTES("B abc")},
        {"5", BYTES("GIF abc"), BYTES("GI abc")},
        {"4", BYTES(">From x\n\nabc"), BYTES(">To x\n\nabc")},
        {"4", BYTES("X-Original-To: x\n\nabc"), BYTES("X-Other: x\n\nabc")},
        {"4", BYTES("log\nFrom: a\nContent-Type: text/plain\n\nabc"), BYTES("log\nFrom: a\n\nabc")},
        {"7", BYTES("\1\2\3\x1A ABC"), BYTES("\1\2\0\1 ABC")},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char line[100];
        snprintf(line, sizeof line, "S:%s:*:616263", cases[i].target);
        sigsift_db *db = load("t.ndb", line);
        assert_contains(scan(db, cases[i].hit), "S@");
        assert_string_equal(scan(db, cases[i].miss), "");
        sigsift_db_free(db);
    }
    /* A file of two kinds is still searched only once for what applies to both. */
    sigsift_db *db = load("t.ndb", "S:0:*:414243");
    assert_string_equal(scan_all(db, BYTES("\n%PDF-1.4 ABC")), "S@10");
    sigsift_db_free(db);
}

TEST(logical_expressions)
{
    static const char *const cases[][3] = {
        {"0&1|2", "cc", ""},           {"(0&1|2)", "cc", "S@0"},    {"0|1&2", "aa", "S@0"},
        {"(0|1&2)", "aa", ""},         {"0>1&2=0", "aaa", "S@0"},   {"0>1&2=0", "aaacc", ""},
        {"(0|1|2)>2", "aaabb", "S@0"}, {"(0|1|2)>2,2", "aaaa", ""}, {"(0|1|2)>2,2", "aaacc", "S@0"},
        {"(0&1)>1|2", "aaaa", ""},     {"2<2", "none", "S@0"},      {"0>1,2 & 2=0", "aaa", "S@0"},
        {"(0==2)", "aaa", "S@0"},      {"0==2", "aaaa", ""},        {"0>=2", "aaaa", ""},
        {"0=>2", "aaaa", "S@0"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char line[100];
        snprintf(line, sizeof line, "S;Engine:51-255,Target:0;%s;6161;6262;6363", cases[i][0]);
        check("t.ldb", line, slice_of(cases[i][1]), cases[i][2]);
    }
    /* A pattern with a gap counts once for each match of its last part. */
    check("t.ldb", "S;Target:0;0>1;6161{-9}6262", BYTES("aaaabb"), "");
    check("t.ldb", "S;Target:0;0>1;6161{-9}6262", BYTES("aabbb"), "S@0");
}

TEST(subsignatures_and_attributes)
{
    check("t.ldb", "S;Target:0;0;4142::iw", BYTES("\1a\0b\0"), "S@1");
    check("t.ldb", "S;Target:0;0;4142::i*4344::i", BYTES("ab AB"), "S@3");
    check("t.ldb", "S;Target:0;0>1;4142::wa", BYTES("ABA\0B\0"), "S@0");
    check("t.ldb", "S;Target:0;0;2:4142::f", BYTES("x_AB"), "S@2");
    check("t.ldb", "S;Target:0;1;4142;0/a;b:\\/+c/i", BYTES("A;B://C AB"), "S@0");
    check("t.ldb", "S;Target:0;1;5a5a;0/abc/", BYTES("abc"), "");
    check("t.ldb", "S;Target:0;1>1;6161;0/a+/g", BYTES("aaaa"), "");
    check("t.ldb", "S;Target:0;1>1;6161;0/a+/g", BYTES("aa a"), "S@0");
    check("t.ldb", "S;Target:0;1;6161;1:0/b/", BYTES("aab"), "");
    check("t.ldb", "S;Target:0;1;6161;1:0/b/r", BYTES("aab"), "S@0");
    check("t.ldb", "S;Target:0;1;6161;1,2:0/bb/e", BYTES("aabb"), "");
    check("t.ldb", "S;Target:0,FileSize:3-4;0;6161", BYTES("aa"), "");
    check("t.ldb", "S;Target:0,Container:CL_TYPE_ANY;0;6161", BYTES("aa"), "S@0");
    check("t.ldb", "S;Target:0,Container:CL_TYPE_ZIP;0;6161", BYTES("aa"), "");
}

TEST(what_is_lacking_is_skipped_and_counted)
{
    sigsift_db *db = load(
        "t.ldb",
        "Good;Target:0;0;676f6f64\nI;Target:1,IconGroup1:X;0;6161\nJ;Target:1,IconGroup2:X;0;6161\n"
        "B;Target:5;0|1;6161;fuzzy_img#af2ad01ed42993c7\nV;Target:1;0;$1:6161\nOld;Engine:1-50,"
        "Target:0;0;"
        "prose\nBad;Target:0;0&;6161\n");
    assert_contains(diagnostics(), "skipped t.ldb:4:0 B: needs image hashes");
    assert_contains(diagnostics(), "warning t.ldb:7:0 line skipped: bad logical expression");
    assert_int_equal(sigsift_db_describe(db)->signatures, 1);
    assert_int_equal(sigsift_db_describe(db)->skipped, 6);
    sigsift_count first;
    assert_true(sigsift_db_skip_reason(db, 0, &first));
    assert_string_equal(first.name, "needs icon matching");
    assert_int_equal(first.skipped, 2);
    assert_string_equal(scan(db, BYTES("aa good")), "Good@3");
    sigsift_db_free(db);
}

/* These are all the extensions that ClamAV 1.4 reads from a folder, but for containers and YARA. */
TEST(every_kind_of_file_is_obeyed_or_named)
{
    static const char *const obeyed[][3] = {
        {"t.sdb", "S:0:*:626262", "A@0 S@4"},
        {"t.cdb", "C:*:*:a:*:*:*:*:*:*", "A@0"},
        {"t.zmd", "Z:0:a:*:*:*:*:*:*", "A@0"},
        {"t.rmd", "R:1:a:*:*:*:*:*:*", "A@0"},
        {"t.imp", "98c88d882f01a3f6ac1e5f7dfd761624:39:I", "A@0"},
        {"t.ftm", "0:0:616161:F:CL_TYPE_ANY:CL_TYPE_PDF", "A@0"},
        {"t.ign", "a.ndb:1:A", ""},
        {"t.ign", "A", ""},
        {"t.ign2", "a.ndb:1:A", ""},
    };
    static const char *const named[] = {"t.cbc", "t.idb", "t.crb", "t.cat", "t.pdb",
                                        "t.gdb", "t.wdb", "t.ioc", "t.cfg", "t.pwdb"};
    for (size_t i = 0; i < COUNT_OF(obeyed) + COUNT_OF(named); i++) {
        bool is_obeyed = i < COUNT_OF(obeyed);
        const char *name = is_obeyed ? obeyed[i][0] : named[i - COUNT_OF(obeyed)];
        const char *text = is_obeyed ? obeyed[i][1] : "anything";
        assert_true(sigsift_is_signature_file(name));
        sigsift_options options = collecting_options();
        sigsift_builder *builder = sigsift_builder_new(&options);
        sigsift_builder_add_text(builder, "a.ndb", "A:0:*:616161", 12);
        sigsift_builder_add_text(builder, name, text, strlen(text));
        sigsift_db *db = sigsift_builder_finish(builder);
        assert_string_equal(scan(db, BYTES("aaa bbb")), is_obeyed ? obeyed[i][2] : "A@0");
        assert_int_equal(sigsift_db_describe(db)->skipped, !is_obeyed);
        if (!is_obeyed)
            assert_contains(diagnostics(), name);
        sigsift_db_free(db);
    }
}

TEST(a_file_without_one_valid_line_is_refused)
{
    assert_null(try_to_load("t.ndb", BYTES("<html>\n<h1>503</h1>\n")));
    assert_contains(diagnostics(), "this is not a ClamAV .ndb file");
    assert_null(try_to_load("t.cvd", BYTES("<html>")));
    assert_contains(diagnostics(), "not a ClamAV container");
}

TEST(allow_lists_and_pua)
{
    static const char *const files[][2] = {
        {"a.ndb", "ByName:0:*:6161\nByLine:0:*:6262\nOtherLine:0:*:6363\n"},
        {"a.ndu", "Unwanted:0:*:6464"},
        {"a.ign2", "ByName\nByLine:9db7bc766f7779e9e13998053c4c5ba0\nOtherLine:"
                   "00000000000000000000000000000000\n"},
        {"a.fp", "e0323a9039add2978bf5b49550572c7c:2:any name"},
    };
    for (int pua = 0; pua < 2; pua++) {
        sigsift_builder *builder = sigsift_builder_new(&(sigsift_options){.pua = pua});
        for (size_t i = 0; i < COUNT_OF(files); i++)
            assert_true(
                sigsift_builder_add_text(builder, files[i][0], files[i][1], strlen(files[i][1])));
        sigsift_db *db = sigsift_builder_finish(builder);
        assert_string_equal(scan(db, BYTES("aabbccdd")),
                            pua ? "OtherLine@4 Unwanted@6" : "OtherLine@4");
        assert_string_equal(scan(db, BYTES("cc")), "");
        sigsift_db_free(db);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(body_patterns),
        cmocka_unit_test(offsets_and_targets),
        cmocka_unit_test(targets_apply_wherever_they_do_in_clamav),
        cmocka_unit_test(logical_expressions),
        cmocka_unit_test(subsignatures_and_attributes),
        cmocka_unit_test(what_is_lacking_is_skipped_and_counted),
        cmocka_unit_test(a_file_without_one_valid_line_is_refused),
        cmocka_unit_test(every_kind_of_file_is_obeyed_or_named),
        cmocka_unit_test(allow_lists_and_pua),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
