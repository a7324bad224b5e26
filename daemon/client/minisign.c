#include "daemon/client/minisign.h"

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
    line.length -= line.length && line.text[line.length - 1] == '\r';
    return line;
}

static bool decode_exactly(slice base64, uint8_t *into, size_t size)
{
    uint8_t padded[LONGEST_DECODED + 2];
    base64 = slice_trim(base64);
    if (base64.length != (size + 2) / 3 * 4 ||
        EVP_DecodeBlock(padded, (const uint8_t *)base64.text, (int)base64.length) < (int)size)
        return false;
    memcpy(into, padded, size);
    return true;
}

bool minisign_parse_key(slice text, minisign_key *key, problem *why)
{
    uint8_t decoded[TAG_SIZE + sizeof *key];
    slice_take(&text, "\xEF\xBB\xBF");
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
    must(buffer_append(&message, signature, SIGNATURE_SIZE) &&
         buffer_append(&message, comment.text, comment.length));
    bool valid = is_signed(key, comment_signature, message.items, message.count);
    VECTOR_FREE(&message);
    return valid;
}

/* The number in "label:123", "label=123" or "label 123". */
static uint64_t claim_in(slice comment, const char *label)
{
    for (size_t at = 0; at < comment.length; at++) {
        slice rest = slice_from(comment, at);
        uint64_t number;
        if ((at && !ascii_is_space(comment.text[at - 1])) || !slice_take(&rest, label))
            continue;
        (void)(slice_take(&rest, ":") || slice_take(&rest, "="));
        rest = slice_trim(rest);
        if (slice_take_number(&rest, &number) && number <= INT64_MAX)
            return number;
    }
    return 0;
}

bool minisign_verify(const minisign_key *key, slice signature_file, slice content,
                     minisign_claims *claims, problem *why)
{
    uint8_t first[LONGEST_DECODED];
    uint8_t second[SIGNATURE_SIZE];
    take_line(&signature_file);
    slice first_line = take_line(&signature_file);
    slice comment = take_line(&signature_file);
    if (!decode_exactly(first_line, first, sizeof first) || first[0] != 'E' ||
        (first[1] != 'D' && first[1] != 'd') || !slice_take(&comment, "trusted comment: ") ||
        !decode_exactly(take_line(&signature_file), second, sizeof second))
        return FAIL(why, "the .minisig file is not a minisign signature");
    if (memcmp(first + TAG_SIZE, key->id, ID_SIZE) != 0)
        return FAIL(why, "it is signed with the key %016lX, not with the configured %016lX",
                    load64(first + TAG_SIZE), load64(key->id));
    const uint8_t *signature = first + TAG_SIZE + ID_SIZE;
    if (!content_is_signed(key, signature, content, first[1] == 'D'))
        return FAIL(why, "the signature does not match: the feed has been changed or cut short");
    if (!comment_is_signed(key, signature, comment, second))
        return FAIL(why, "the signature's trusted comment has been changed");
    *claims = (minisign_claims){claim_in(comment, "timestamp"), claim_in(comment, "version")};
    return true;
}
