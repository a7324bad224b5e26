#include "daemon/client/tools/minisign.h"

#include <assert.h>
#include <openssl/evp.h>

#include "daemon/common/must.h"

enum {
    TAG_SIZE = 2,
    ID_SIZE = 8,
    SIGNATURE_SIZE = 64,
    LONGEST_DECODED = TAG_SIZE + ID_SIZE + SIGNATURE_SIZE
};

static slice take_line(slice *text)
{
    slice line;
    slice_cut(*text, '\n', &line, text);
    if (line.length > 0 && line.text[line.length - 1] == '\r')
        line.length--;
    return line;
}

static bool decode_exactly(slice base64, uint8_t *into, size_t size)
{
    assert(size <= LONGEST_DECODED);
    uint8_t padded[LONGEST_DECODED + 2]; /* OpenSSL also writes a byte for each "=". */
    base64 = slice_trim(base64);
    size_t encoded_size = (size + 2) / 3 * 4;
    if (base64.length != encoded_size)
        return false;
    if (EVP_DecodeBlock(padded, (const uint8_t *)base64.text, (int)base64.length) < (int)size)
        return false;
    memcpy(into, padded, size);
    return true;
}

bool minisign_parse_key(slice text, minisign_key *key, problem *why)
{
    uint8_t decoded[TAG_SIZE + sizeof *key];
    slice_take(&text, "\xEF\xBB\xBF"); /* Some editors add a byte-order mark. */
    text = slice_trim(text);
    if (slice_take(&text, "untrusted comment:"))
        take_line(&text);
    if (!decode_exactly(text, decoded, sizeof decoded) || memcmp(decoded, "Ed", TAG_SIZE) != 0)
        return FAIL(why, "it is not a minisign public key");
    memcpy(key, decoded + TAG_SIZE, sizeof *key);
    return true;
}

static bool is_signed(const minisign_key *key, const uint8_t *signature, const void *message,
                      size_t size)
{
    EVP_PKEY *public_key =
        EVP_PKEY_new_raw_public_key(EVP_PKEY_ED25519, NULL, key->bytes, sizeof key->bytes);
    EVP_MD_CTX *context = must_have(EVP_MD_CTX_new());
    bool valid = public_key && EVP_DigestVerifyInit(context, NULL, NULL, NULL, public_key) == 1 &&
                 EVP_DigestVerify(context, signature, SIGNATURE_SIZE, message, size) == 1;
    EVP_MD_CTX_free(context);
    EVP_PKEY_free(public_key);
    return valid;
}

static bool content_is_signed(const minisign_key *key, const uint8_t *signature, slice content,
                              bool is_prehashed)
{
    uint8_t hash[64];
    if (!is_prehashed)
        return is_signed(key, signature, content.text, content.length);
    return EVP_Digest(content.text, content.length, hash, NULL, EVP_blake2b512(), NULL) &&
           is_signed(key, signature, hash, sizeof hash);
}

static bool comment_is_signed(const minisign_key *key, const uint8_t *signature, slice comment,
                              const uint8_t *comment_signature)
{
    buffer message = {0};
    must(buffer_append(&message, signature, SIGNATURE_SIZE));
    must(buffer_append(&message, comment.text, comment.length));
    bool valid = is_signed(key, comment_signature, message.items, message.count);
    VECTOR_FREE(&message);
    return valid;
}

/* What follows the label in "label:123", "label=123" or "label 123"; or nothing. */
static slice claim_in(slice comment, const char *label)
{
    for (size_t at = 0; at < comment.length; at++) {
        slice rest = slice_from(comment, at);
        bool starts_word = at == 0 || ascii_is_space(comment.text[at - 1]);
        if (!starts_word || !slice_take(&rest, label))
            continue;
        if (!slice_take(&rest, ":"))
            slice_take(&rest, "=");
        rest = slice_trim(rest);
        uint64_t number;
        if (slice_take_number(&(slice){rest.text, rest.length}, &number) && number <= INT64_MAX)
            return rest;
    }
    return slice_of("");
}

static minisign_claims read_claims(slice comment)
{
    minisign_claims claims = {0};
    slice timestamp = claim_in(comment, "timestamp");
    slice_take_number(&timestamp, &claims.timestamp);
    slice version = claim_in(comment, "version");
    size_t length = 0;
    for (slice rest = version; slice_take_number(&rest, &(uint64_t){0});) {
        length = version.length - rest.length;
        if (!slice_take(&rest, ".") && !slice_take(&rest, "-"))
            break;
    }
    if (!slice_is((slice){version.text, length}, "0"))
        memcpy(claims.version, version.text, MIN(length, sizeof claims.version - 1));
    return claims;
}

typedef struct {
    uint8_t tagged_signature[LONGEST_DECODED]; /* The tag, the key's ID and the signature. */
    bool is_prehashed;
    slice comment;
    uint8_t comment_signature[SIGNATURE_SIZE];
} parsed_signature;

static bool parse_signature(slice text, parsed_signature *parsed)
{
    take_line(&text); /* The untrusted comment. */
    if (!decode_exactly(take_line(&text), parsed->tagged_signature, LONGEST_DECODED))
        return false;
    parsed->is_prehashed = memcmp(parsed->tagged_signature, "ED", TAG_SIZE) == 0;
    if (!parsed->is_prehashed && memcmp(parsed->tagged_signature, "Ed", TAG_SIZE) != 0)
        return false;
    parsed->comment = take_line(&text);
    if (!slice_take(&parsed->comment, "trusted comment: "))
        return false;
    return decode_exactly(take_line(&text), parsed->comment_signature, SIGNATURE_SIZE);
}

bool minisign_verify(const minisign_key *key, slice signature_file, slice content,
                     minisign_claims *claims, problem *why)
{
    parsed_signature parsed;
    if (!parse_signature(signature_file, &parsed))
        return FAIL(why, "the .minisig file is not a minisign signature");
    const uint8_t *key_id = parsed.tagged_signature + TAG_SIZE;
    const uint8_t *signature = key_id + ID_SIZE;
    if (memcmp(key_id, key->id, ID_SIZE) != 0)
        return FAIL(why, "it is signed with the key %016lX, not with the configured %016lX",
                    load64(key_id), load64(key->id));
    if (!content_is_signed(key, signature, content, parsed.is_prehashed))
        return FAIL(why, "the signature does not match: the feed has been changed or cut short");
    if (!comment_is_signed(key, signature, parsed.comment, parsed.comment_signature))
        return FAIL(why, "the signature's trusted comment has been changed");
    *claims = read_claims(parsed.comment);
    return true;
}
