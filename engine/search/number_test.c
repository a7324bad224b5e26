#include "engine/search/number_test.h"

#include "engine/content/cursor.h"

/* In little-endian hex, each pair of digits is a byte, and the lowest comes first. */
static void reverse_pairs(char *digits, size_t length)
{
    for (size_t low = 0, high = length; low + 4 <= high; low += 2, high -= 2) {
        uint16_t pair = load16(digits + low);
        memcpy(digits + low, digits + high - 2, 2);
        memcpy(digits + high - 2, &pair, 2);
    }
}

static bool read_digits(const number_test *test, cursor in, int64_t *value)
{
    char text[LONGEST_TESTED_NUMBER + 1] = "";
    if (test->length > LONGEST_TESTED_NUMBER || !take_copy(&in, text, test->length))
        return false;
    char *digits = text + strspn(text, " \t\r\n");
    bool has_prefix = strncasecmp(digits, "0x", 2) == 0;
    bool is_hex = test->form == NUMBER_IN_HEX || (test->form == NUMBER_IN_EITHER && has_prefix);
    digits += is_hex && has_prefix ? 2 : 0;
    if (is_hex && test->is_little_endian)
        reverse_pairs(digits, strspn(digits, "0123456789abcdefABCDEF"));
    char *end;
    *value = strtoll(digits, &end, is_hex ? 16 : 10);
    return end > digits && (!test->is_exact || end == text + test->length);
}

bool number_passes(const number_test *test, const blob *bytes, uint64_t start, findings *report)
{
    blob_window window;
    cursor in = cursor_at(window_open(&window, *bytes, report), start, test->length);
    int64_t value = 0;
    bool is_number = !in.has_failed;
    if (test->form != NUMBER_IN_BINARY)
        is_number = is_number && read_digits(test, in, &value);
    else if (test->length - 1 < sizeof value)
        value = (int64_t)take_number(&in, test->length, !test->is_little_endian);
    window_close(&window);
    return is_number && value >= test->least && value <= test->most;
}
