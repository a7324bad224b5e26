/*
 * PowerPoint keeps each embedded object, and its macros, as a compound file within one record.
 * A table of offsets leads to those records, wherever they lie. So they are searched for, and not
 * reached by walking the records around them.
 */
#include <stdio.h>

#include "engine/unpack/decode.h"
#include "engine/unpack/office/office.h"

#define STORAGE_RECORD_TYPE "\x11\x10"

enum { INSTANCE_BITS = 4 };

/* The body of a compressed storage is the size that it will have, and then zlib data. */
static bool unpack_compressed(unpacker *u, cursor body, const char *name, const ancestor *self)
{
    member m;
    if (!member_open(u, &m, name))
        return false;
    /* PowerPoint often leaves the data unfinished, so its being cut short means nothing. */
    if (member_inflate(&m, &body, ZLIB_DEFLATE) == DECODE_DAMAGED)
        report_damage(u, "PowerPoint", "an object cannot be decompressed");
    member_close(&m, self);
    return true;
}

/* False if no further record is worth trying. */
static bool unpack_record(unpacker *u, cursor record, uint64_t *budget, const ancestor *self)
{
    char name[40];
    snprintf(name, sizeof name, "object at %lu", record.at);
    unsigned instance = take_le16(&record) >> INSTANCE_BITS;
    cursor_skip(&record, strlen(STORAGE_RECORD_TYPE));
    cursor body = take_cursor(&record, take_le32(&record));
    cursor packed = cursor_from(body, sizeof(uint32_t));
    cursor magic = body;
    if (instance == 1 && starts_as_zlib(packed))
        return pay_for_reading(u, budget, cursor_left(&body)) &&
               unpack_compressed(u, packed, name, self);
    if (instance == 0 && take_if(&magic, BYTES("\xD0\xCF\x11\xE0")))
        return pay_for_reading(u, budget, cursor_left(&body)) && scan_stored(u, body, name, self);
    return true;
}

void unpack_presentation(unpacker *u, cursor stream, const ancestor *self)
{
    uint64_t budget = overlap_budget(cursor_left(&stream));
    cursor type = cursor_from(stream, sizeof(uint16_t));
    for (; cursor_find(&type, STORAGE_RECORD_TYPE); cursor_skip(&type, 1)) {
        cursor record = type;
        record.at -= sizeof(uint16_t);
        if (!unpack_record(u, record, &budget, self))
            return;
    }
}
