/* The layouts are in RARLAB's technical notes. */
#include <zlib.h>

#include "engine/unpack/rar/rar.h"

static uint32_t checksum_of(cursor bytes)
{
    slice all = cursor_peek_some(&bytes, KIB);
    return (uint32_t)crc32(0, (const uint8_t *)all.text, (unsigned)all.length);
}

static uint64_t read_rar4_file(cursor header, unsigned flags, rar_block *block)
{
    enum { SPLIT = 3, ENCRYPTED = 4, SOLID = 0x10, HAS_LARGE_SIZES = 0x100, STORED = 0x30 };
    uint64_t packed_size = take_le32(&header);
    block->size = take_le32(&header);
    cursor_skip(&header, 1); /* The system that made it. */
    block->crc = take_le32(&header);
    cursor_skip(&header, sizeof(uint32_t) + 1); /* The time, and the version that it needs. */
    block->is_stored = take_byte(&header) == STORED;
    uint16_t name_length = take_le16(&header);
    cursor_skip(&header, sizeof(uint32_t)); /* The mode. */
    if (flags & HAS_LARGE_SIZES) {
        packed_size |= (uint64_t)take_le32(&header) << 32;
        block->size |= (uint64_t)take_le32(&header) << 32;
    }
    block->name = take_cursor(&header, name_length);
    block->is_split = flags & SPLIT;
    block->is_encrypted = flags & ENCRYPTED;
    block->is_solid = flags & SOLID;
    return packed_size;
}

static rar_block_kind kind_of_service(cursor name)
{
    return take_if(&name, BYTES("STM")) ? RAR_STREAM : RAR_OTHER;
}

bool take_rar4_block(cursor *in, rar_block *block)
{
    enum { MAIN = 0x73, FILE = 0x74, SERVICE = 0x7A, END = 0x7B, FIXED_SIZE = 7, MAIN_SIZE = 13 };
    enum { HAS_ENCRYPTED_HEADERS = 0x80, HAS_DATA = 0x8000 };
    *block = (rar_block){RAR_OTHER, in->at};
    uint16_t checksum = take_le16(in);
    cursor checked = *in;
    unsigned type = take_byte(in);
    unsigned flags = take_le16(in);
    uint64_t size = take_le16(in);
    cursor header = take_cursor(in, size - FIXED_SIZE);
    if (in->has_failed)
        return false;
    uint64_t data_size = 0;
    if (type == FILE || type == SERVICE) {
        data_size = read_rar4_file(header, flags, block);
        block->kind = type == FILE ? RAR_FILE : kind_of_service(block->name);
    } else if (type == MAIN) {
        block->kind = flags & HAS_ENCRYPTED_HEADERS ? RAR_LOCK : RAR_MAIN;
        /* Old versions have a comment within it, which the checksum leaves out. */
        block->has_right_checksum =
            checksum == (uint16_t)checksum_of(cursor_at(checked, 0, MAIN_SIZE - 2)) ||
            checksum == (uint16_t)checksum_of(cursor_at(checked, 0, size - 2));
    } else {
        block->kind = type == END ? RAR_END : RAR_OTHER;
        data_size = flags & HAS_DATA ? take_le32(&header) : 0;
    }
    block->data = take_cursor(in, data_size);
    return true;
}

/* Seven bits to a byte, the lowest first. */
static uint64_t take_rar5_number(cursor *in)
{
    uint64_t value = 0;
    for (unsigned shift = 0, byte = 0x80; (byte & 0x80) && shift < 64; shift += 7) {
        byte = take_byte(in);
        value |= (uint64_t)(byte & 0x7F) << shift;
    }
    return value;
}

static bool has_encryption_record(cursor extra)
{
    enum { ENCRYPTION = 1 };
    while (cursor_left(&extra)) {
        cursor record = take_cursor(&extra, take_rar5_number(&extra));
        if (take_rar5_number(&record) == ENCRYPTION)
            return true;
    }
    return false;
}

static void read_rar5_file(cursor header, uint64_t extra_size, rar_block *block)
{
    enum { HAS_TIME = 2, HAS_CHECKSUM = 4, HAS_UNKNOWN_SIZE = 8, SOLID = 0x40, METHOD = 0x380 };
    block->is_encrypted =
        has_encryption_record(cursor_from(header, cursor_left(&header) - extra_size));
    uint64_t flags = take_rar5_number(&header);
    block->size = take_rar5_number(&header);
    block->size = flags & HAS_UNKNOWN_SIZE ? UNSTATED : block->size;
    take_rar5_number(&header); /* The mode. */
    cursor_skip(&header, flags & HAS_TIME ? sizeof(uint32_t) : 0);
    block->crc = flags & HAS_CHECKSUM ? take_le32(&header) : UNSTATED;
    uint64_t compression = take_rar5_number(&header);
    block->is_stored = !(compression & METHOD);
    block->is_solid = compression & SOLID;
    take_rar5_number(&header); /* The system that made it. */
    block->name = take_cursor(&header, take_rar5_number(&header));
}

bool take_rar5_block(cursor *in, rar_block *block)
{
    enum { MAIN = 1, FILE, SERVICE, LOCK, END };
    enum { HAS_EXTRA = 1, HAS_DATA = 2, SPLIT = 0x18 };
    *block = (rar_block){RAR_OTHER, in->at};
    uint32_t checksum = take_le32(in);
    cursor checked = *in;
    cursor header = take_cursor(in, take_rar5_number(in));
    if (in->has_failed || cursor_left(&header) == 0)
        return false;
    checked.end = in->at;
    uint64_t type = take_rar5_number(&header);
    uint64_t flags = take_rar5_number(&header);
    uint64_t extra_size = flags & HAS_EXTRA ? take_rar5_number(&header) : 0;
    block->data = take_cursor(in, flags & HAS_DATA ? take_rar5_number(&header) : 0);
    block->is_split = flags & SPLIT;
    if (type == FILE || type == SERVICE) {
        read_rar5_file(header, extra_size, block);
        block->kind = type == FILE ? RAR_FILE : kind_of_service(block->name);
    } else if (type == MAIN || type == LOCK) {
        block->kind = type == MAIN ? RAR_MAIN : RAR_LOCK;
        block->has_right_checksum = checksum == checksum_of(checked);
    } else if (type == END) {
        block->kind = RAR_END;
    }
    return true;
}
