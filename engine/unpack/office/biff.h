/* An Excel workbook is a run of records: a type and a size of two bytes each, and then a body. */
#pragma once

#include "engine/content/cursor.h"

enum {
    BIFF_HEADER_SIZE = 4,
    BIFF_FORMULA = 0x06,
    BIFF_END = 0x0A,
    BIFF_NAME = 0x18,
    BIFF_PASSWORD = 0x2F,
    BIFF_SHEET = 0x85,
    BIFF_STRING = 0x207,
    BIFF_BEGIN = 0x809,
};

typedef struct {
    uint16_t type;
    cursor body;
} biff_record;

static inline bool take_record(cursor *in, biff_record *record)
{
    if (cursor_left(in) < BIFF_HEADER_SIZE)
        return false;
    record->type = take_le16(in);
    record->body = take_cursor(in, take_le16(in));
    return findings_go_on(in->window->report, BIFF_HEADER_SIZE);
}
