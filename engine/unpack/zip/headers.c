/* The layouts are in PKWARE's APPNOTE. */
#include "engine/unpack/zip/zip.h"

enum {
    END_RECORD_SIZE = 22,
    ZIP64_END_SIZE = 56,
    ZIP64_LOCATOR_SIZE = 20,
    LONGEST_COMMENT = 65535
};

#define IS_IN_ZIP64 UINT32_MAX

static void read_zip64_field(cursor field, zip_entry *entry)
{
    uint64_t *values[] = {&entry->size, &entry->packed_size, &entry->local_offset};
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        if (*values[i] == IS_IN_ZIP64 && cursor_left(&field) >= sizeof(uint64_t))
            *values[i] = take_le64(&field);
    }
}

static void read_extra_fields(cursor in, zip_entry *entry)
{
    enum { ZIP64 = 1, UNICODE_NAME = 0x7075, BEFORE_UNICODE_NAME = 5 };
    while (cursor_left(&in)) {
        uint16_t kind = take_le16(&in);
        cursor field = take_cursor(&in, take_le16(&in));
        if (kind == ZIP64)
            read_zip64_field(field, entry);
        else if (kind == UNICODE_NAME && cursor_left(&field) > BEFORE_UNICODE_NAME)
            entry->name = cursor_from(field, BEFORE_UNICODE_NAME);
    }
}

static void take_common_fields(cursor *in, zip_entry *entry)
{
    *entry = (zip_entry){.version = take_le16(in)};
    entry->flags = take_le16(in);
    entry->method = take_le16(in);
    cursor_skip(in, sizeof(uint32_t)); /* The time. */
    entry->crc = take_le32(in);
    entry->packed_size = take_le32(in);
    entry->size = take_le32(in);
}

bool take_local_header(cursor *in, zip_entry *entry)
{
    if (!take_if(in, BYTES("PK\3\4")))
        return false;
    take_common_fields(in, entry);
    uint16_t name_length = take_le16(in);
    uint16_t extra_length = take_le16(in);
    entry->name = take_cursor(in, name_length);
    read_extra_fields(take_cursor(in, extra_length), entry);
    return !in->has_failed;
}

bool take_directory_entry(cursor *in, zip_entry *entry)
{
    enum { DISK_AND_ATTRIBUTES = 8 };
    if (!take_if(in, BYTES("PK\1\2")))
        return false;
    cursor_skip(in, sizeof(uint16_t)); /* What made it. */
    take_common_fields(in, entry);
    uint16_t name_length = take_le16(in);
    uint16_t extra_length = take_le16(in);
    uint16_t comment_length = take_le16(in);
    cursor_skip(in, DISK_AND_ATTRIBUTES);
    entry->local_offset = take_le32(in);
    entry->name = take_cursor(in, name_length);
    read_extra_fields(take_cursor(in, extra_length), entry);
    bool is_whole = !in->has_failed;
    cursor_skip(in, MIN(comment_length, cursor_left(in)));
    return is_whole;
}

/* A program that unpacks zips has the magic among its constants. */
bool is_plausible_zip_entry(cursor header)
{
    enum { HIGHEST_VERSION = 100, LONGEST_NAME = 1024, FIXED_SIZE = 30 };
    const uint8_t *fixed = cursor_peek(&header, FIXED_SIZE);
    if (!fixed || fixed[4] > HIGHEST_VERSION || !is_known_zip_method(load16(fixed + 8)) ||
        load16(fixed + 26) > LONGEST_NAME)
        return false;
    zip_entry entry;
    if (!take_local_header(&header, &entry) || cursor_left(&entry.name) == 0)
        return false;
    while (peek_byte(&entry.name) >= ' ')
        cursor_skip(&entry.name, 1);
    return cursor_left(&entry.name) == 0;
}

static bool has_at(cursor file, uint64_t offset, slice magic)
{
    cursor there = cursor_from(file, offset);
    return take_if(&there, magic);
}

zip_directory read_zip_directory(cursor end_record)
{
    enum { BEFORE_DISK = 4, BEFORE_SIZE = 6, ZIP64_BEFORE_SIZE = 40 };
    cursor file = {end_record.window, 0, end_record.end};
    cursor in = cursor_from(end_record, BEFORE_DISK);
    uint16_t disk = take_le16(&in);
    cursor_skip(&in, BEFORE_SIZE);
    uint64_t size = take_le32(&in);
    uint64_t offset = take_le32(&in);
    uint64_t comment_length = take_le16(&in);
    zip_directory found = {cursor_at(file, 0, 0), 0, MIN(in.at + comment_length, file.end),
                           disk > 0 && disk < UINT16_MAX};

    uint64_t end = end_record.at;
    uint64_t zip64_end = end - ZIP64_LOCATOR_SIZE - ZIP64_END_SIZE;
    if (has_at(file, zip64_end, BYTES("PK\6\6"))) {
        end = zip64_end;
        in = cursor_from(file, end + ZIP64_BEFORE_SIZE);
        size = take_le64(&in);
        offset = take_le64(&in);
    }
    /* Extractors find it by its size or by its offset. Only the first allows for a prefix. */
    uint64_t start = has_at(file, end - size, BYTES("PK\1\2")) ? end - size : offset;
    if (!in.has_failed && start < end && has_at(file, start, BYTES("PK\1\2"))) {
        found.entries = cursor_at(file, start, end - start);
        found.shift = start - offset;
    }
    return found;
}

bool is_sound_zip_end(cursor record)
{
    zip_directory directory = read_zip_directory(record);
    return cursor_left(&directory.entries) > 0;
}

uint64_t find_zip_end(cursor file)
{
    uint64_t found = 0;
    cursor in = cursor_from(file, file.end - MIN(file.end, END_RECORD_SIZE + LONGEST_COMMENT));
    for (; cursor_find(&in, "PK\5\6"); cursor_skip(&in, 1))
        found = is_sound_zip_end(in) ? in.at : found;
    return found;
}
