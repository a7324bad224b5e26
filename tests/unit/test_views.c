/* The normalised views, byte for byte. */
#include "engine/views/html_machine.h"
#include "engine/views/script/script.h"
#include "engine/views/views.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/support.h"

static const view *view_named(const char *name)
{
    size_t index = 0;
    while (strcmp(view_at(index)->name, name) != 0)
        index++;
    return view_at(index);
}

static void check_view(const char *name, const char *text, const char *expected)
{
    static findings report;
    spool held;
    viewer with = {&(buffer){0}};
    buffer padded = {0};
    findings_begin(&report, NULL, UINT32_MAX);
    REQUIRE(spool_init(&held, &report) && VECTOR_RESERVE(&padded, BLOB_CHUNK + strlen(text)));
    /* NULs vanish from every view, and here move a chunk's end through every part of the text. */
    for (size_t cut = 0; cut < strlen(text); cut++) {
        memset(padded.items, 0, padded.count = BLOB_CHUNK - cut);
        buffer_append(&padded, text, strlen(text));
        spooled item = spool_push(&held);
        assert_true(
            view_named(name)->make(&(blob){padded.items, .size = padded.count}, &item, &with));
        assert_int_equal(item.size, strlen(expected));
        assert_memory_equal(spool_blob(&item).memory, expected, item.size);
        spool_pop(&item);
    }
    spool_release(&held);
    viewer_release(&with);
    VECTOR_FREE(&padded);
}

TEST(remembered_moves_write_what_the_machine_would)
{
    static const char *const pieces[] = {
        "<",      ">",  " ",      "=",     "\"",   "'",   "<a ", "<img ", "<script",
        "<style", "</", "script", "style", "href", "src", "s",   "X",     "!",
        "&",      "#",  "65",     "0",     ";",    "amp", "\n"};
    static findings report;
    spool held;
    viewer with = {&(buffer){0}};
    findings_begin(&report, NULL, UINT32_MAX);
    REQUIRE(spool_init(&held, &report));
    for (uint64_t seed = 0; seed < 20000; seed++) {
        random_source r = {seed};
        char text[400];
        char *end = text;
        for (size_t count = random_below(&r, 50); count > 0; count--)
            end = stpcpy(end, pieces[random_below(&r, COUNT_OF(pieces))]);
        end = stpcpy(end, " ");
        uint8_t expected[2 * sizeof text];
        html_machine machine = {seed % 2, expected};
        for (const char *byte = text; byte < end; byte++)
            html_step(&machine, (uint8_t)*byte);
        spooled item = spool_push(&held);
        const view *row = view_at(machine.text_only);
        assert_string_equal(row->name, machine.text_only ? "html-text" : "html");
        assert_true(
            row->make(&(blob){(uint8_t *)text, .size = (size_t)(end - text)}, &item, &with));
        assert_int_equal(item.size, machine.out - expected);
        assert_memory_equal(spool_blob(&item).memory, expected, item.size);
        spool_pop(&item);
    }
    spool_release(&held);
    viewer_release(&with);
}

/* The expected texts are what clamscan 1.4.6 --leave-temps makes of these. */
TEST(views_are_those_of_clamav)
{
    static const char *const cases[][3] = {
        {"<html>a  b\n<b> c </b> d<i>e</i>f \n", "<html>a b <b>c </b>d<i>e</i>f", " a b c d e f "},
        {"<html>a &amp; b&lt;c &#65;d &#x42;e &#256;j &amp x",
         "<html>a & b<c ad be &#x0100;j &amp x", " a b c d e j x"},
        {"<html><a b=\"X  &#65; &lt;Y\" d = e f= 'g'>t<b\nc\n>u",
         "<html><a b=\"x a &lt;y\" d=e f=\"g\">t<b c>u", " t u"},
        {"<html><a b=\"c'd\" e=\"<?php f; ?>\" /> <script>'</script>",
         "<html><a b=\"c\"d\" e=\"<?php f; ?>\" /> <script>\"</script>", " \" /> "},
        {"<html><!-- a > b -->c<!x y>d", "<html>b -->cd", " b -->c d"},
        {"<html><SCRIPT>A <b c> </ScRipt  >Y<style a=b>A { b }</style>k",
         "<html><script>a<bc></script>y<style a=b>a{b}</style>k", " y k"},
        {"<html><script>a</scripts; b c</script>d", "<html><script>a</scripts;bc</script>d", " d"},
        {"<html><A HREF=Ab>c</A><img src=\"H&amp;I\">j<link href=K>l",
         "<html><a href=ab>c</a><img src=\"h&i\">j<link href=k>l", " Ab c H&I j l"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        check_view("html", cases[i][0], cases[i][1]);
        check_view("html-text", cases[i][0], cases[i][2]);
    }
    check_view("text", " \tHello \xC3\xA9\1 WORLD\r\n", " hello world ");
}

static void check_scripts(const char *page, const char *expected)
{
    static findings report;
    spool held;
    findings_begin(&report, NULL, UINT32_MAX);
    REQUIRE(spool_init(&held, &report));
    spooled item = spool_push(&held);
    view_named("script")->make(&(blob){(const uint8_t *)page, .size = strlen(page)}, &item, NULL);
    buffer made = {0};
    buffer_printf(&made, "%.*s", (int)item.size,
                  item.size ? (const char *)spool_blob(&item).memory : "");
    assert_string_equal(buffer_text(&made), expected);
    VECTOR_FREE(&made);
    spool_pop(&item);
    spool_release(&held);
}

/* The expected texts are what clamscan 1.4 --leave-temps makes of these. */
TEST(scripts_are_normalised_as_by_clamav)
{
    static const char *const cases[][2] = {
        {"var Foo = 'AB' + \"cd\"; /* c */ document.Write(Foo, Bar); // x",
         "var n000=\"abcd\";document.write(n000,bar);x"},
        {"function Add(a, b) { var s = a + b; return s; } Add(1, 2);",
         "function n000(n001,n002){var n003=n001+n002;return n003;}add(1,2);"},
        {"function f(a){return function(b){return a+b+f}}f(a)",
         "function n000(n001){return function(n002){return n001+n002+n000}}f(a)"},
        {"var a=1, b=f(c,d); var a=2; function g(){ var i=1, j=2; k=j; }",
         "var n003=1,n001=f(c,n002);var n003=2;function n004(){var n005=1,j=2;k=j;}"},
        {"x = 0x1F + 1.50 + 007 + 1e3 + 1.0e7 + 4294967297;", "x=0 x1f+1.5+7+1 e3+1e+07+1;"},
        {"s = \"\\x41\\u0042\\103\\n\\\"q\\0\" + 'it\\'s  \\u00e9';",
         "s=\"ab103 \"q\1it's  \xC3\xA9\";"},
        {"a.b_ in c; /^\\[\\s\\ufeff/ #@`", "a.b_in c;/^[ s\\feff/"},
        {"document.write(unescape(\"%3Cb%3E\" + \"Hi%u0041\"));", "document.write(\"<b>hia\");"},
        {"x=unescape('%41',b);w.unescape('%41')", "x=\"a\"b);w.unescape(\"%41\")"},
        {"eval(\"var q = 1; alert(q)\"); var z = q;", "var n001=1;alert(n001)var n000=n001;"},
        {"eval(unescape('%61();'))", "a();"},
        {"eval(function(p,a,c,k,e,d){return p}('0 1=2;3(1)',10,4,'var|x|5|alert'.split('|'),0,{}))",
         "eval(function(n000,n001,n002,n003,n004,n005){return n000}(var n006=5;alert(n006)))"},
        {"dF('%2B%2C1');z", "z</script>*+"},
        {"a</scripts; b = 1", "a</scripts;b=1"},
        {"f((a", "f((a</script>))"},
        {"f('abc", "f(\"abc</script>\")"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        char page[200];
        char expected[200];
        snprintf(page, sizeof page, "<html><script>%s</script><p>", cases[i][0]);
        snprintf(expected, sizeof expected, "<script>%s</script>", cases[i][1]);
        check_scripts(page, expected);
    }
    check_scripts(
        "<!-- <script> --><a b='<script>'>< SCRIPT c='>'>var a</script><script>var b</script>",
        "<script>var n000</script>\n<script>var n000</script>");
    check_scripts("<html>no script", "");
}

static const char *scan_repeated(const char *start, const char *unit, size_t count, const char *end)
{
    sigsift_db *db = load_items("- {name: S, text: 'x=\"marker\"', view: script}");
    buffer page = {0};
    buffer_printf(&page, "<html><script>%s", start);
    while (count--)
        buffer_append(&page, unit, strlen(unit));
    buffer_printf(&page, "%s</script>", end);
    const char *found = scan(db, slice_of_buffer(&page));
    VECTOR_FREE(&page);
    sigsift_db_free(db);
    return found;
}

TEST(a_long_script_is_cut_between_statements)
{
    const char *unit = "y = 'a;b' + 'c';";
    size_t count = (LONGEST_SCRIPT - strlen("x = 'ma")) / strlen(unit);
    assert_contains(scan_repeated("", unit, count, "x = 'mar' + 'k' + 'er'"), "/script");
    assert_contains(scan_repeated("y='", "a", 3 * LONGEST_SCRIPT - 3, ";x = 'mar' + 'ker'"),
                    "/script");
}

TEST(deep_nests_and_packers_that_explode_are_bounded)
{
    assert_contains(scan_repeated("var a;", "function(){a;", 200000, "x='marker'"), "/script");
    buffer end = {0};
    buffer_printf(&end, "',10,1,'%03000d'.split('|'),0,{}))", 1);
    assert_contains(scan_repeated("eval(function(p,a,c,k,e,d){}('", "0 ", 3000, buffer_text(&end)),
                    "a packed script is too long");
    VECTOR_FREE(&end);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(remembered_moves_write_what_the_machine_would),
        cmocka_unit_test(views_are_those_of_clamav),
        cmocka_unit_test(scripts_are_normalised_as_by_clamav),
        cmocka_unit_test(a_long_script_is_cut_between_statements),
        cmocka_unit_test(deep_nests_and_packers_that_explode_are_bounded),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
