#include "engine/unpack/pdf/security.h"

#include <assert.h>

enum { MD5_SIZE = 16, PROOF_SIZE = 32, SALT = 8, LONG_PROOF_SIZE = PROOF_SIZE + 2 * SALT };

/* A password is filled up to 32 bytes with these, so they are the empty one. */
#define EMPTY_PASSWORD                                                       \
    BYTES("\x28\xBF\x4E\x5E\x4E\x75\x8A\x41\x64\x00\x4E\x56\xFF\xFA\x01\x08" \
          "\x2E\x2E\x00\xB6\xD0\x68\x3E\x80\x2F\x0C\xA9\xFE\x64\x53\x69\x7A")

typedef struct {
    uint8_t bytes[256];
    size_t size;
} short_string;

typedef struct {
    unpacker *into;
    pdf_objects *objects;
    cursor dictionary;
    int64_t revision;
    short_string user; /* The proofs of the two passwords. */
    short_string owner;
    short_string file_id;
} handler;

static short_string read_string(unpacker *u, cursor value)
{
    short_string string = {0};
    if (!pdf_is_string(value))
        return string;
    member draft;
    draft_open(u, &draft);
    member_put_pdf_string(&draft, value);
    cursor bytes = member_read(&draft);
    string.size = MIN(cursor_left(&bytes), sizeof string.bytes);
    take_copy(&bytes, string.bytes, string.size);
    member_drop(&draft);
    return string;
}

static cursor entry(const handler *h, const char *key)
{
    return objects_get(h->objects, h->dictionary, key);
}

/* Revisions 2 to 4. */
static void derive_md5_key(const handler *h, hasher *md5, pdf_security *s)
{
    enum { STRETCHING_ROUNDS = 50 };
    uint32_t permissions = (uint32_t)pdf_integer(entry(h, "P"), 0);
    HASH(md5, s->key, EMPTY_PASSWORD, slice_at(h->owner.bytes, PROOF_SIZE),
         slice_at(&permissions, sizeof permissions), slice_at(h->file_id.bytes, h->file_id.size),
         s->has_plain_metadata ? BYTES("\xFF\xFF\xFF\xFF") : BYTES(""));
    for (int round = 0; h->revision >= 3 && round < STRETCHING_ROUNDS; round++)
        HASH(md5, s->key, slice_at(s->key, s->key_size));
}

static bool is_right_md5_key(const handler *h, hasher *md5, const pdf_security *s)
{
    uint8_t proof[PROOF_SIZE];
    memcpy(proof, EMPTY_PASSWORD.text, sizeof proof);
    if (h->revision >= 3)
        HASH(md5, proof, EMPTY_PASSWORD, slice_at(h->file_id.bytes, h->file_id.size));
    uint8_t rounds = h->revision >= 3 ? 20 : 1;
    for (uint8_t round = 0; round < rounds; round++) {
        uint8_t key[MD5_SIZE];
        for (size_t i = 0; i < sizeof key; i++)
            key[i] = s->key[i] ^ round;
        rc4 cipher;
        rc4_start(&cipher, slice_at(key, s->key_size));
        rc4_apply(&cipher, proof, MD5_SIZE);
    }
    return memcmp(proof, h->user.bytes, MD5_SIZE) == 0;
}

/* Writers misstate the key's length in several ways, and there are only twelve to try. */
static bool unlock_with_md5(const handler *h, pdf_security *s)
{
    enum { SHORTEST_KEY = 5 };
    hasher md5;
    bool is_unlocked = false;
    bool can_hash = hasher_open(&md5, "MD5", h->into->report);
    for (size_t size = MD5_SIZE; can_hash && !is_unlocked && size >= SHORTEST_KEY; size--) {
        s->key_size = size;
        derive_md5_key(h, &md5, s);
        is_unlocked = is_right_md5_key(h, &md5, s);
    }
    hasher_close(&md5);
    return is_unlocked;
}

/* Revision 6 goes on from the first hash for at least 64 rounds, each of AES and one of 3 hashes.
 */
static void stretch_hash(const handler *h, hasher *sha2, slice user, uint8_t *hash)
{
    enum { REPEATS = 64, FEWEST_ROUNDS = 64 };
    uint8_t text[REPEATS * (LONGEST_HASH + LONG_PROOF_SIZE)];
    size_t hash_size = sha2[0].size;
    for (int round = 1; !h->into->report->stopped; round++) {
        size_t size = 0;
        for (int i = 0; i < REPEATS; i++, size += hash_size + user.length) {
            memcpy(text + size, hash, hash_size);
            memcpy(text + size + hash_size, user.text, user.length);
        }
        aes_once(AES_ENCRYPT_CBC, slice_at(hash, AES_BLOCK), hash + AES_BLOCK, text, size,
                 h->into->report);
        unsigned sum = 0;
        for (size_t i = 0; i < AES_BLOCK; i++)
            sum += text[i];
        HASH(&sha2[sum % 3], hash, slice_at(text, size));
        hash_size = sha2[sum % 3].size;
        if (round >= FEWEST_ROUNDS && text[size - 1] <= round - FEWEST_ROUNDS / 2)
            break;
    }
}

static void hash_empty_password(const handler *h, hasher *sha2, const uint8_t *salt, slice user,
                                uint8_t *hash)
{
    HASH(&sha2[0], hash, slice_at(salt, SALT), user);
    if (h->revision >= 6)
        stretch_hash(h, sha2, user, hash);
}

/* A proof is a hash, the salt of that hash, and the salt of the key that guards the file's key. */
static bool try_proof(const handler *h, hasher *sha2, bool as_owner, pdf_security *s)
{
    static const uint8_t zeros[AES_BLOCK];
    const uint8_t *proof = as_owner ? h->owner.bytes : h->user.bytes;
    slice user = slice_at(h->user.bytes, as_owner ? LONG_PROOF_SIZE : 0);
    uint8_t hash[LONGEST_HASH];
    hash_empty_password(h, sha2, proof + PROOF_SIZE, user, hash);
    if (memcmp(hash, proof, PROOF_SIZE) != 0)
        return false;
    hash_empty_password(h, sha2, proof + PROOF_SIZE + SALT, user, hash);
    short_string guarded = read_string(h->into, entry(h, as_owner ? "OE" : "UE"));
    aes_once(AES_DECRYPT_CBC, slice_at(hash, LONGEST_KEY), zeros, guarded.bytes, LONGEST_KEY,
             h->into->report);
    memcpy(s->key, guarded.bytes, LONGEST_KEY);
    s->key_size = LONGEST_KEY;
    return true;
}

/* Revisions 5 and 6. */
static bool unlock_with_sha2(const handler *h, pdf_security *s)
{
    static const char *const names[] = {"SHA256", "SHA384", "SHA512"};
    hasher sha2[COUNT_OF(names)];
    bool can_hash = true;
    for (size_t i = 0; i < COUNT_OF(names); i++)
        can_hash &= hasher_open(&sha2[i], names[i], h->into->report);
    bool is_unlocked = can_hash && (try_proof(h, sha2, false, s) || try_proof(h, sha2, true, s));
    for (size_t i = 0; i < COUNT_OF(names); i++)
        hasher_close(&sha2[i]);
    return is_unlocked;
}

pdf_cipher security_cipher_named(const pdf_security *security, pdf_objects *objects, cursor name)
{
    static const char *const methods[] = {"None", "V2", "AESV2", "AESV3"};
    if (cursor_left(&name) == 0 || pdf_is_name(name, "Identity"))
        return CIPHER_NONE;
    cursor filter = objects_get(objects, security->crypt_filters, pdf_name_of(name).text);
    cursor method = objects_get(objects, filter, "CFM");
    if (pdf_is_dictionary(filter) && cursor_left(&method) == 0)
        return CIPHER_NONE;
    for (size_t i = 0; i < COUNT_OF(methods); i++) {
        if (pdf_is_name(method, methods[i]))
            return (pdf_cipher)i;
    }
    return CIPHER_UNKNOWN;
}

static void choose_ciphers(const handler *h, pdf_security *s)
{
    enum { FIRST_VERSION_WITH_FILTERS = 4 };
    s->crypt_filters = entry(h, "CF");
    if (pdf_integer(entry(h, "V"), 0) < FIRST_VERSION_WITH_FILTERS) {
        s->of_streams = s->of_strings = s->of_attachments = CIPHER_RC4;
        return;
    }
    s->of_streams = security_cipher_named(s, h->objects, entry(h, "StmF"));
    s->of_strings = security_cipher_named(s, h->objects, entry(h, "StrF"));
    cursor for_attachments = entry(h, "EFF");
    s->of_attachments = s->of_streams;
    if (cursor_left(&for_attachments))
        s->of_attachments = security_cipher_named(s, h->objects, for_attachments);
    cursor encrypts_metadata = entry(h, "EncryptMetadata");
    s->has_plain_metadata = take_if(&encrypts_metadata, BYTES("false"));
}

pdf_security security_unlock(unpacker *u, pdf_objects *objects, cursor trailer)
{
    handler h = {u, objects, objects_get(objects, trailer, "Encrypt")};
    cursor ids = pdf_items(objects_get(objects, trailer, "ID"));
    h.file_id = read_string(u, objects_resolve(objects, pdf_take_value(&ids), NULL));
    h.revision = pdf_integer(entry(&h, "R"), 0);
    h.user = read_string(u, entry(&h, "U"));
    h.owner = read_string(u, entry(&h, "O"));

    pdf_security s = {0};
    choose_ciphers(&h, &s);
    bool is_unlocked = pdf_is_name(entry(&h, "Filter"), "Standard");
    if (is_unlocked)
        is_unlocked = h.revision >= 5 ? unlock_with_sha2(&h, &s) : unlock_with_md5(&h, &s);
    if (!is_unlocked)
        s.key_size = 0;
    return s;
}

/* The data is a vector and then the blocks. The last byte says how many at the end are padding. */
static void decrypt_aes(member *m, cursor in, slice key)
{
    aes cipher;
    uint8_t vector[AES_BLOCK];
    if (aes_open(&cipher, AES_DECRYPT_CBC, key, m->of->report) &&
        take_copy(&in, vector, sizeof vector))
        aes_set_vector(&cipher, vector);
    while (cursor_left(&in) >= AES_BLOCK) {
        size_t size = MIN(cursor_left(&in), MEMBER_STEP) / AES_BLOCK * AES_BLOCK;
        uint8_t *room = member_reserve(m);
        if (!room || !take_copy(&in, room, size))
            break;
        aes_apply(&cipher, room, size);
        bool is_padded = cursor_left(&in) < AES_BLOCK && room[size - 1] <= AES_BLOCK;
        member_commit(m, is_padded ? size - room[size - 1] : size);
    }
    aes_close(&cipher);
}

static void decrypt_rc4(member *m, cursor in, slice key)
{
    rc4 cipher;
    rc4_start(&cipher, key);
    while (cursor_left(&in)) {
        size_t size = MIN(cursor_left(&in), MEMBER_STEP);
        uint8_t *room = member_reserve(m);
        if (!room || !take_copy(&in, room, size))
            break;
        rc4_apply(&cipher, room, size);
        member_commit(m, size);
    }
}

void member_decrypt_pdf(member *m, cursor in, const pdf_security *security, pdf_cipher cipher,
                        object_id of)
{
    enum { NUMBER_SIZE = 3 };
    assert(security->key_size && cipher != CIPHER_NONE && cipher != CIPHER_UNKNOWN);
    if (cipher == CIPHER_AES_256) {
        decrypt_aes(m, in, slice_at(security->key, LONGEST_KEY));
        return;
    }
    hasher md5;
    uint8_t key[MD5_SIZE] = {0};
    if (hasher_open(&md5, "MD5", m->of->report))
        HASH(&md5, key, slice_at(security->key, security->key_size),
             slice_at(&of.number, NUMBER_SIZE), slice_at(&of.generation, sizeof of.generation),
             cipher == CIPHER_AES_128 ? BYTES("sAlT") : BYTES(""));
    hasher_close(&md5);
    size_t key_size = MIN(security->key_size + NUMBER_SIZE + sizeof of.generation, MD5_SIZE);
    if (cipher == CIPHER_AES_128)
        decrypt_aes(m, in, slice_at(key, MD5_SIZE));
    else
        decrypt_rc4(m, in, slice_at(key, key_size));
}
