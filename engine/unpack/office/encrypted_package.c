/*
 * With a password, Office 2007 and later put the document's zip into a compound file, encrypted
 * with AES. "Standard" encryption describes its key in a binary header, and "agile" encryption in
 * XML. Both stretch the password by hashing it many times over. MS-OFFCRYPTO has the details.
 */
#include <openssl/evp.h>

#include "engine/unpack/crypto.h"
#include "engine/unpack/office/office.h"

enum { SEGMENT_SIZE = 4096, STANDARD_ROUNDS = 50000, MOST_ROUNDS = 1000000, LONGEST_FIELD = 96 };

typedef struct {
    uint8_t bytes[LONGEST_FIELD];
    size_t size;
} field;

typedef struct {
    unpacker *into;
    hasher hash;
    field key;
    field salt;        /* Empty for ECB. Otherwise each segment's chain starts with a hash of it. */
    bool lacks_rounds; /* So the default password was not tried. */
} package_cipher;

static slice slice_of_field(const field *f)
{
    return slice_at(f->bytes, f->size);
}

bool take_key_description(cursor *in, size_t hash_size, key_description *key)
{
    enum { HEADER_KEY_BITS = 16 };
    cursor_skip(in, sizeof(uint32_t)); /* Flags. */
    cursor header = take_cursor(in, take_le32(in));
    cursor_skip(&header, HEADER_KEY_BITS);
    key->key_size = take_le32(&header) / 8;
    cursor_skip(in, sizeof(uint32_t)); /* The size of the salt. */
    take_copy(in, key->salt, SALT_SIZE);
    take_copy(in, key->proof, VERIFIER_SIZE);
    cursor_skip(in, sizeof(uint32_t)); /* The size of the hash. */
    return take_copy(in, key->proof + VERIFIER_SIZE, hash_size);
}

static bool stretch_password(package_cipher *c, slice salt, uint64_t rounds, uint8_t *out)
{
    c->lacks_rounds = rounds > MIN(MOST_ROUNDS, MOST_PASSWORD_ROUNDS - c->into->password_rounds);
    if (c->lacks_rounds)
        return false;
    c->into->password_rounds += rounds;
    HASH(&c->hash, out, salt, DEFAULT_PASSWORD_UTF16);
    for (uint32_t round = 0; round < rounds && findings_go_on(c->into->report, 128); round++)
        HASH(&c->hash, out, slice_at(&round, sizeof round), slice_at(out, c->hash.size));
    return true;
}

static bool proves_key(package_cipher *c, slice verifier, const uint8_t *its_hash)
{
    uint8_t hash[LONGEST_HASH];
    HASH(&c->hash, hash, verifier);
    return memcmp(hash, its_hash, c->hash.size) == 0;
}

static bool unlock_standard(package_cipher *c, cursor info)
{
    findings *report = c->into->report;
    key_description key;
    if (!take_key_description(&info, sizeof key.proof - VERIFIER_SIZE, &key))
        return false;
    if (!is_aes_key_size(key.key_size) || !hasher_open(&c->hash, "SHA1", report))
        return false;
    uint8_t secret[LONGEST_HASH] = {0};
    if (!stretch_password(c, slice_at(key.salt, SALT_SIZE), STANDARD_ROUNDS, secret))
        return false;
    HASH(&c->hash, secret, slice_at(secret, SHA1_SIZE), BYTES("\0\0\0\0"));

    /* The key is the start of two hashes of the secret, under two masks. */
    static const uint8_t masks[] = {0x36, 0x5C};
    for (size_t half = 0; half < COUNT_OF(masks); half++) {
        uint8_t masked[sizeof secret];
        for (size_t i = 0; i < sizeof masked; i++)
            masked[i] = secret[i] ^ masks[half];
        HASH(&c->hash, c->key.bytes + half * SHA1_SIZE, slice_at(masked, sizeof masked));
    }
    c->key.size = key.key_size;
    aes_once(AES_DECRYPT_ECB, slice_of_field(&c->key), NULL, key.proof, sizeof key.proof, report);
    return proves_key(c, slice_at(key.proof, VERIFIER_SIZE), key.proof + VERIFIER_SIZE);
}

/* The attributes of the first element whose name ends so. */
static cursor find_element(cursor xml, const char *name_and_space)
{
    cursor_find(&xml, name_and_space);
    cursor end = xml;
    cursor_find(&end, ">");
    return cursor_at(xml, 0, end.at - xml.at);
}

/* Empty if it is missing or too long. */
static slice attribute_of(cursor element, const char *name_and_quote)
{
    slice value = slice_of("");
    slice rest;
    cursor_find(&element, name_and_quote);
    cursor_skip(&element, strlen(name_and_quote));
    bool has_ended = slice_cut(cursor_peek_some(&element, LONGEST_FIELD), '"', &value, &rest);
    return has_ended ? value : slice_of("");
}

static uint64_t number_of(cursor element, const char *name_and_quote)
{
    uint64_t number;
    return slice_to_number(attribute_of(element, name_and_quote), &number) ? number : 0;
}

static field bytes_of(cursor element, const char *name_and_quote)
{
    slice base64 = attribute_of(element, name_and_quote);
    field decoded = {0};
    int size = EVP_DecodeBlock(decoded.bytes, (const uint8_t *)base64.text, (int)base64.length);
    for (; size > 0 && base64.length && base64.text[base64.length - 1] == '='; base64.length--)
        size--;
    decoded.size = (size_t)MAX(size, 0);
    return decoded;
}

/* The name of the element's hash, or NULL unless it goes with AES in CBC mode. */
static const char *hash_of_element(cursor element)
{
    static const char *const names[] = {"SHA1", "SHA256", "SHA384", "SHA512"};
    if (!slice_is(attribute_of(element, "cipherAlgorithm=\""), "AES") ||
        !slice_is(attribute_of(element, "cipherChaining=\""), "ChainingModeCBC"))
        return NULL;
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (slice_is(attribute_of(element, "hashAlgorithm=\""), names[i]))
            return names[i];
    }
    return NULL;
}

typedef struct {
    cursor element;
    size_t key_size;
    field salt;
    uint8_t secret[LONGEST_HASH];
} password_key;

/* Each field is encrypted with a key of its own: a hash of the secret and a constant. */
static field decrypt_field(package_cipher *c, const password_key *from, const char *name_and_quote,
                           slice constant)
{
    uint8_t key[LONGEST_HASH];
    memset(key, 0x36, sizeof key);
    HASH(&c->hash, key, slice_at(from->secret, c->hash.size), constant);
    field value = bytes_of(from->element, name_and_quote);
    aes_once(AES_DECRYPT_CBC, slice_at(key, from->key_size), from->salt.bytes, value.bytes,
             value.size / AES_BLOCK * AES_BLOCK, c->into->report);
    return value;
}

static bool unlock_agile(package_cipher *c, cursor xml)
{
    cursor data = find_element(xml, "keyData ");
    password_key key = {find_element(xml, "encryptedKey ")};
    key.key_size = number_of(key.element, "keyBits=\"") / 8;
    key.salt = bytes_of(key.element, "saltValue=\"");
    c->salt = bytes_of(data, "saltValue=\"");
    size_t data_key_size = number_of(data, "keyBits=\"") / 8;
    uint64_t rounds = number_of(key.element, "spinCount=\"");
    const char *hash = hash_of_element(data);

    bool has_known_sizes = is_aes_key_size(key.key_size) && is_aes_key_size(data_key_size);
    bool has_known_methods = hash && hash == hash_of_element(key.element);
    if (!has_known_sizes || !has_known_methods || c->salt.size == 0)
        return false;
    if (!hasher_open(&c->hash, hash, c->into->report) ||
        !stretch_password(c, slice_of_field(&key.salt), rounds, key.secret))
        return false;
    field verifier = decrypt_field(c, &key, "encryptedVerifierHashInput=\"",
                                   BYTES("\xFE\xA7\xD2\x76\x3B\x4B\x9E\x79"));
    field its_hash = decrypt_field(c, &key, "encryptedVerifierHashValue=\"",
                                   BYTES("\xD7\xAA\x0F\x6D\x30\x61\x34\x4E"));
    c->key =
        decrypt_field(c, &key, "encryptedKeyValue=\"", BYTES("\x14\x6E\x0B\xE7\xAB\xAC\xD0\xD6"));
    c->key.size = data_key_size;
    return proves_key(c, slice_at(verifier.bytes, key.salt.size), its_hash.bytes);
}

static bool unlock(package_cipher *c, cursor info)
{
    enum { MINOR_STANDARD = 2, MINOR_AGILE = 4 };
    unsigned minor_version = take_le32(&info) >> 16;
    if (minor_version == MINOR_STANDARD)
        return unlock_standard(c, info);
    return minor_version == MINOR_AGILE && unlock_agile(c, info);
}

static void decrypt_segments(package_cipher *c, aes *cipher, cursor in, member *out)
{
    uint64_t left = take_le64(&in);
    for (uint32_t number = 0; left && cursor_left(&in) >= AES_BLOCK; number++) {
        size_t size = MIN(cursor_left(&in), SEGMENT_SIZE) / AES_BLOCK * AES_BLOCK;
        uint8_t *room = member_reserve(out);
        if (!room || !take_copy(&in, room, size))
            return;
        if (c->salt.size) {
            uint8_t vector[LONGEST_HASH];
            HASH(&c->hash, vector, slice_of_field(&c->salt), slice_at(&number, sizeof number));
            aes_set_vector(cipher, vector);
        }
        aes_apply(cipher, room, size);
        member_commit(out, MIN(size, left));
        left -= MIN(size, left);
    }
}

void unpack_encrypted_package(unpacker *u, cursor info, cursor package, const ancestor *self)
{
    package_cipher c = {u};
    member plain;
    if (!unlock(&c, info)) {
        report_encrypted(u, SIGSIFT_UNREAD_ENCRYPTED_OFFICE);
        if (c.lacks_rounds)
            findings_miss(u->report, SIGSIFT_CAUSE_WORK_LIMIT,
                          "work limit reached: too many rounds of hashing a password");
    } else if (member_open(u, &plain, "(decrypted)")) {
        aes cipher;
        aes_mode mode = c.salt.size ? AES_DECRYPT_CBC : AES_DECRYPT_ECB;
        if (aes_open(&cipher, mode, slice_of_field(&c.key), u->report))
            decrypt_segments(&c, &cipher, package, &plain);
        aes_close(&cipher);
        member_close(&plain, self);
    }
    hasher_close(&c.hash);
}
