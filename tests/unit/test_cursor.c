/* The cursor, and the layout of programs that is read with it. */
#include <fcntl.h>
#include <unistd.h>

#include "engine/content/program.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/support.h"

static findings report;

TEST(a_read_past_the_end_fails_for_good)
{
    blob_window window;
    cursor in = window_open(&window, (blob){(const uint8_t *)"\1\2\3\4ab\0cd", -1, 0, 9}, &report);
    cursor pair = cursor_at(in, 1, 2);
    assert_int_equal(take_le16(&pair), 0x0302);
    assert_int_equal(take_byte(&pair), 0);
    assert_true(pair.has_failed && !in.has_failed);
    assert_true(cursor_at(in, 8, 2).has_failed && cursor_at(in, 2, UINT64_MAX).has_failed);

    char text[2];
    assert_int_equal(take_number(&in, 4, true), 0x01020304);
    take_c_string(&in, text, sizeof text);
    assert_string_equal(text, "a");
    assert_true(!take_if(&in, BYTES("cde")) && take_if(&in, BYTES("c")));
    cursor rest = take_cursor(&in, 5);
    assert_true(in.has_failed && peek_byte(&in) < 0 && cursor_left(&in) == 0);
    assert_int_equal(take_byte(&rest), 'd');
    window_close(&window);
}

TEST(a_file_reads_as_memory_does)
{
    static uint8_t bytes[100000];
    random_source r = {1};
    random_fill(&r, bytes, sizeof bytes, 256);
    findings_begin(&report, NULL, 100000);
    int fd = file_holding(bytes, sizeof bytes);
    blob_window window;
    cursor whole = window_open(&window, (blob){NULL, fd, 7, sizeof bytes - 7}, &report);
    for (int round = 0; round < 2000; round++) {
        size_t offset = random_below(&r, sizeof bytes);
        size_t size = random_below(&r, one_in(&r, 8) ? 40000 : 20);
        cursor in = cursor_from(whole, offset);
        const uint8_t *taken = take_bytes(&in, size);
        assert_int_equal(taken != NULL, 7 + offset + size <= sizeof bytes);
        if (taken)
            assert_memory_equal(taken, bytes + 7 + offset, size);
    }
    window_close(&window);
    close(fd);
}

static program_layout layout_of(blob bytes, content_kind kind)
{
    blob_window window;
    program_layout layout;
    findings_begin(&report, NULL, 100000);
    REQUIRE(read_program_layout(window_open(&window, bytes, &report), kind, &layout));
    window_close(&window);
    return layout;
}

TEST(pe_sections_have_names_and_addresses)
{
    uint8_t pe[TEST_PE_SIZE];
    make_pe(pe);
    uint8_t *header = pe + load32(pe + 0x3C);
    uint8_t *second = header + 24 + load16(header + 20) + 40;
    memcpy(second, "8 bytes!", 8);
    program_layout layout = layout_of((blob){pe, -1, 0, sizeof pe}, KIND_PE);
    REQUIRE(layout.sections.count == 2);
    assert_string_equal(layout.sections.items[1].name, "8 bytes!");
    assert_int_equal(layout.sections.items[1].address, load32(second + 12));
    assert_int_equal(layout.sections.items[1].offset, 1024);
    assert_int_equal(layout.entry_point, 528);
    VECTOR_FREE(&layout.sections);
}

TEST(this_program_starts_in_its_text_section)
{
    int fd = open("/proc/self/exe", O_RDONLY | O_CLOEXEC);
    uint64_t entry_address;
    REQUIRE(read_at(fd, &entry_address, sizeof entry_address, 24) == sizeof entry_address);
    program_layout layout =
        layout_of((blob){NULL, fd, 0, (uint64_t)lseek(fd, 0, SEEK_END)}, KIND_ELF);
    size_t found = 0;
    for (size_t i = 0; i < layout.sections.count; i++) {
        const section *text = &layout.sections.items[i];
        found += strcmp(text->name, ".text") == 0 && entry_address - text->address < text->size &&
                 entry_address - text->address == layout.entry_point - text->offset;
    }
    assert_int_equal(found, 1);
    VECTOR_FREE(&layout.sections);
    close(fd);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_read_past_the_end_fails_for_good),
        cmocka_unit_test(a_file_reads_as_memory_does),
        cmocka_unit_test(pe_sections_have_names_and_addresses),
        cmocka_unit_test(this_program_starts_in_its_text_section),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
