/*
 * Excel 95 to 2003 encrypt the bodies of a workbook's records, in one of three ways. Each is
 * undone here if the password is the default one.
 */
#include "engine/unpack/crypto.h"
#include "engine/unpack/decode.h"
#include "engine/unpack/office/biff.h"
#include "engine/unpack/office/office.h"

enum { RC4_BLOCK = 1024, XOR_KEY_SIZE = 16, MD5_SIZE = 16, EXPORT_KEY_SIZE = 5 };

typedef struct {
    bool is_xor;
    uint8_t xor_key[XOR_KEY_SIZE];

    /* RC4 starts afresh for each block of the stream, with a hash of these and its number. */
    hasher hash;
    uint8_t secret[SHA1_SIZE];
    size_t secret_size;
    size_t key_size;
    uint64_t block;
    uint8_t key_stream[RC4_BLOCK];
} workbook_cipher;

static uint8_t rotate_left(uint8_t byte, unsigned bits)
{
    return (uint8_t)(byte << bits | byte >> (8 - bits));
}

static bool unlock_xor(workbook_cipher *c, cursor in)
{
    enum { DEFAULT_KEY = 0xB359, DEFAULT_VERIFIER = 0x9A0A };
    static const char padded[] = DEFAULT_PASSWORD "\xBB";
    uint16_t key = take_le16(&in);
    if (key != DEFAULT_KEY || take_le16(&in) != DEFAULT_VERIFIER)
        return false;
    c->is_xor = true;
    for (size_t i = 0; i < XOR_KEY_SIZE; i++)
        c->xor_key[i] = rotate_left((uint8_t)(padded[i] ^ (DEFAULT_KEY >> i % 2 * 8)), 2);
    return true;
}

static void make_key_stream(workbook_cipher *c, uint32_t block)
{
    uint8_t key[LONGEST_HASH];
    HASH(&c->hash, key, slice_at(c->secret, c->secret_size), slice_at(&block, sizeof block));
    /* A key of 40 bits is filled up with zeros to 128. */
    memset(key + c->key_size, 0, sizeof key - c->key_size);
    rc4 cipher;
    rc4_start(&cipher, slice_at(key, c->key_size == EXPORT_KEY_SIZE ? MD5_SIZE : c->key_size));
    memset(c->key_stream, 0, sizeof c->key_stream);
    rc4_apply(&cipher, c->key_stream, sizeof c->key_stream);
    c->block = block;
}

static bool is_right_key(workbook_cipher *c, uint8_t *proof)
{
    make_key_stream(c, 0);
    for (size_t i = 0; i < VERIFIER_SIZE + c->hash.size; i++)
        proof[i] ^= c->key_stream[i];
    uint8_t hash[LONGEST_HASH];
    HASH(&c->hash, hash, slice_at(proof, VERIFIER_SIZE));
    return memcmp(hash, proof + VERIFIER_SIZE, c->hash.size) == 0;
}

/* Excel 97 and 2000. */
static bool unlock_rc4_with_md5(workbook_cipher *c, cursor in, findings *report)
{
    enum { REPEATS = 16 };
    uint8_t fields[SALT_SIZE + VERIFIER_SIZE + MD5_SIZE];
    if (!take_copy(&in, fields, sizeof fields) || !hasher_open(&c->hash, "MD5", report))
        return false;
    uint8_t repeated[REPEATS][EXPORT_KEY_SIZE + SALT_SIZE];
    HASH(&c->hash, c->secret, DEFAULT_PASSWORD_UTF16);
    for (size_t i = 0; i < REPEATS; i++) {
        memcpy(repeated[i], c->secret, EXPORT_KEY_SIZE);
        memcpy(repeated[i] + EXPORT_KEY_SIZE, fields, SALT_SIZE);
    }
    HASH(&c->hash, c->secret, slice_at(repeated, sizeof repeated));
    c->secret_size = EXPORT_KEY_SIZE;
    c->key_size = MD5_SIZE;
    return is_right_key(c, fields + SALT_SIZE);
}

/* Excel 2002 and 2003. */
static bool unlock_rc4_with_sha1(workbook_cipher *c, cursor in, findings *report)
{
    key_description key;
    if (!take_key_description(&in, SHA1_SIZE, &key) || key.key_size > SHA1_SIZE)
        return false;
    if (!hasher_open(&c->hash, "SHA1", report))
        return false;
    HASH(&c->hash, c->secret, slice_at(key.salt, SALT_SIZE), DEFAULT_PASSWORD_UTF16);
    c->secret_size = SHA1_SIZE;
    c->key_size = MAX(key.key_size, EXPORT_KEY_SIZE);
    return is_right_key(c, key.proof);
}

static bool unlock(workbook_cipher *c, cursor in, findings *report)
{
    enum { EXCEL_95_SIZE = 4, METHOD_XOR = 0, VERSION_WITH_MD5 = 1 };
    if (cursor_left(&in) == EXCEL_95_SIZE || take_le16(&in) == METHOD_XOR)
        return unlock_xor(c, in);
    if ((uint16_t)take_le32(&in) == VERSION_WITH_MD5)
        return unlock_rc4_with_md5(c, in, report);
    return unlock_rc4_with_sha1(c, in, report);
}

static uint8_t decrypt_byte(workbook_cipher *c, uint8_t byte, uint64_t at, uint64_t body_size)
{
    if (c->is_xor)
        return rotate_left(byte, 3) ^ c->xor_key[(at + body_size) % XOR_KEY_SIZE];
    if (at / RC4_BLOCK != c->block)
        make_key_stream(c, (uint32_t)(at / RC4_BLOCK));
    return byte ^ c->key_stream[at % RC4_BLOCK];
}

/* How many bytes at the start of a record's body are never encrypted. */
static uint64_t plain_start_of(uint16_t type)
{
    static const uint16_t wholly_plain[] = {BIFF_BEGIN, BIFF_PASSWORD, 0xE1, 0x138,
                                            0x194,      0x195,         0x196};
    for (size_t i = 0; i < COUNT_OF(wholly_plain); i++) {
        if (type == wholly_plain[i])
            return UINT16_MAX;
    }
    return type == BIFF_SHEET ? sizeof(uint32_t) : 0;
}

static void decrypt_records(workbook_cipher *c, cursor in, member *out)
{
    bool is_encrypted = false;
    biff_record record;
    for (cursor start = in; !out->is_cut_short && take_record(&in, &record); start = in) {
        uint64_t size = cursor_left(&record.body);
        uint64_t plain = is_encrypted ? MIN(plain_start_of(record.type), size) : size;
        while (start.at < record.body.at + plain && !start.has_failed)
            member_put(out, take_byte(&start));
        cursor_skip(&record.body, plain);
        for (uint64_t at = record.body.at; at < record.body.end; at++)
            member_put(out, decrypt_byte(c, take_byte(&record.body), at, size));
        is_encrypted |= record.type == BIFF_PASSWORD;
    }
}

static void unpack_encrypted(unpacker *u, cursor stream, cursor password, const ancestor *self)
{
    workbook_cipher cipher = {0};
    member plain;
    if (!unlock(&cipher, password, u->report)) {
        report_encrypted(u, SIGSIFT_UNREAD_ENCRYPTED_OFFICE);
    } else if (member_open(u, &plain, "(decrypted)")) {
        decrypt_records(&cipher, stream, &plain);
        scan_xlm_listing(u, member_read(&plain), self);
        /* Signatures for OLE2 would have seen these bytes in the file, but for the encryption. */
        ancestor in_the_file = *self;
        in_the_file.member_kinds = KIND_BIT(KIND_OLE2);
        member_close(&plain, &in_the_file);
    }
    hasher_close(&cipher.hash);
}

void unpack_workbook(unpacker *u, cursor stream, const ancestor *self)
{
    biff_record record;
    for (cursor in = stream; take_record(&in, &record) && record.type != BIFF_END;) {
        if (record.type == BIFF_PASSWORD) {
            unpack_encrypted(u, stream, record.body, self);
            return;
        }
    }
    scan_xlm_listing(u, stream, self);
}
