/* ClamAV's containers, signed here with a key of the tests' own. */
#include <archive.h>
#include <archive_entry.h>
#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/rsa.h>

#include "engine/loaders/clamav/container.h"
#include "engine/loaders/load.h"
#include "tests/unit/support/support.h"

static struct {
    BIGNUM *modulus;
    BIGNUM *private_exponent;
    cvd_key public;
} keys;

/* Like the official one, the modulus has one bit less than the block. */
static int make_key(void **state)
{
    (void)state;
    EVP_PKEY *pair = EVP_PKEY_Q_keygen(NULL, NULL, "RSA", (size_t)(8 * CVD_BLOCK_SIZE - 1));
    REQUIRE(EVP_PKEY_get_bn_param(pair, OSSL_PKEY_PARAM_RSA_N, &keys.modulus));
    REQUIRE(EVP_PKEY_get_bn_param(pair, OSSL_PKEY_PARAM_RSA_D, &keys.private_exponent));
    keys.public = (cvd_key){BN_bn2hex(keys.modulus), RSA_F4};
    EVP_PKEY_free(pair);
    return 0;
}

static void sha256(const void *bytes, size_t size, uint8_t *sum)
{
    REQUIRE(EVP_Digest(bytes, size, sum, NULL, EVP_sha256(), NULL));
}

static void pad(slice message, uint32_t salt, uint8_t block[CVD_BLOCK_SIZE])
{
    enum { DIGEST = 223, SALT = DIGEST - CVD_SALT_SIZE };
    uint8_t salted[8 + 32 + CVD_SALT_SIZE] = {0};
    sha256(message.text, message.length, salted + 8);
    memcpy(salted + 40, &salt, sizeof salt);
    memset(block, 0, CVD_BLOCK_SIZE);
    block[SALT - 1] = 1;
    memcpy(block + SALT, salted + 40, CVD_SALT_SIZE);
    sha256(salted, sizeof salted, block + DIGEST);
    block[CVD_BLOCK_SIZE - 1] = 0xBC;
    for (size_t start = 0; start < DIGEST; start += 32) {
        uint8_t seed[36] = {[35] = (uint8_t)(start / 32)};
        uint8_t mask[32];
        memcpy(seed, block + DIGEST, 32);
        sha256(seed, sizeof seed, mask);
        for (size_t at = start; at < MIN(start + 32, DIGEST); at++)
            block[at] ^= mask[at - start];
    }
    block[0] &= 0x7F;
}

typedef struct {
    const char *name;
    const char *text;
} member;

typedef struct {
    bool is_plain;      /* As a .cld may be. Otherwise it is gzipped. */
    bool starts_high;   /* The padded block starts with 0x40 or more. */
    size_t spoiled_bit; /* Of the padded block, from 1; or 0. */
    unsigned version;
    unsigned time;
    member listed[4];
    member packed[6]; /* What the tar holds after its list, if not the listed members. */
    const char *after_signature;
} recipe;

static void append_signature(buffer *info, const recipe *r)
{
    static const char digits[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+/";
    uint8_t block[CVD_BLOCK_SIZE];
    BIGNUM *number = BN_new();
    uint32_t salt = 0;
    do {
        pad(slice_of_buffer(info), salt++, block);
        if (r->spoiled_bit)
            block[(r->spoiled_bit - 1) / 8] ^= (uint8_t)(1 << (r->spoiled_bit - 1) % 8);
        REQUIRE(BN_bin2bn(block, sizeof block, number));
    } while ((block[0] >= 0x40) != r->starts_high || BN_cmp(number, keys.modulus) >= 0);
    BN_CTX *context = BN_CTX_new();
    REQUIRE(BN_mod_exp(number, number, keys.private_exponent, keys.modulus, context));
    buffer_printf(info, "DSIG:");
    while (!BN_is_zero(number))
        buffer_printf(info, "%c", digits[BN_div_word(number, 64)]);
    buffer_printf(info, "\n%s", r->after_signature ? r->after_signature : "");
    BN_CTX_free(context);
    BN_free(number);
}

static void pack(struct archive *tar, member packed)
{
    struct archive_entry *entry = archive_entry_new();
    archive_entry_set_pathname(entry, packed.name);
    archive_entry_set_filetype(entry, AE_IFREG);
    archive_entry_set_size(entry, (int64_t)strlen(packed.text));
    REQUIRE(archive_write_header(tar, entry) == ARCHIVE_OK);
    archive_write_data(tar, packed.text, strlen(packed.text));
    archive_entry_free(entry);
}

/* Lasts until the next call. */
static slice make_container(recipe r)
{
    static char file[32 * KIB];
    buffer info = {0};
    buffer_printf(&info, "ClamAV-VDB:date:%u:1:81:X:X:test:%u\n", r.version, r.time);
    memset(file, ' ', CVD_HEADER_SIZE);
    memcpy(file, info.items, info.count - 1);
    for (const member *m = r.listed; m->name; m++) {
        uint8_t sum[32];
        char hex[65];
        sha256(m->text, strlen(m->text), sum);
        hex_encode(sum, sizeof sum, hex);
        buffer_printf(&info, "%s:%zu:%s\n", m->name, strlen(m->text), hex);
    }
    append_signature(&info, &r);

    struct archive *tar = archive_write_new();
    size_t size = 0;
    archive_write_set_format_ustar(tar);
    if (!r.is_plain)
        archive_write_add_filter_gzip(tar);
    archive_write_open_memory(tar, file + CVD_HEADER_SIZE, sizeof file - CVD_HEADER_SIZE, &size);
    pack(tar, (member){"COPYING", "a licence"});
    pack(tar, (member){"t.info", buffer_text(&info)});
    for (const member *m = r.packed[0].name ? r.packed : r.listed; m->name; m++)
        pack(tar, *m);
    archive_write_free(tar);
    VECTOR_FREE(&info);
    return (slice){file, CVD_HEADER_SIZE + size};
}

static sigsift_builder *trusting_builder(void)
{
    sigsift_options options = collecting_options();
    sigsift_builder *b = sigsift_builder_new(&options);
    b->container_key = &keys.public;
    return b;
}

/* The hits in "aaa bbb ccc", or NULL if the container is refused. */
static const char *hits_with(const char *name, slice container)
{
    sigsift_builder *b = trusting_builder();
    sigsift_builder_add_text(b, name, container.text, container.length);
    sigsift_db *db = sigsift_builder_finish(b);
    const char *hits = db ? scan(db, BYTES("aaa bbb ccc")) : NULL;
    sigsift_db_free(db);
    return hits;
}

static void assert_refused(slice container, const char *because)
{
    assert_null(hits_with("t.cvd", container));
    assert_contains(diagnostics(), because);
}

static const member a = {"t.ndb", "A:0:*:616161\n"};
static const member b = {"t.ldb", "B;Target:0;0;626262\n"};
static const member c = {"extra.ndb", "C:0:*:636363\n"};

TEST(both_shapes_of_block_load_as_cvd_and_cld)
{
    for (unsigned shape = 0; shape < 4; shape++) {
        recipe r = {.is_plain = shape & 1, .starts_high = shape & 2, .listed = {a, b}};
        assert_string_equal(hits_with("t.cvd", make_container(r)), "A@0 B@4");
        assert_string_equal(hits_with("t.cld", make_container(r)), "A@0 B@4");
    }
}

TEST(the_library_trusts_only_the_official_key)
{
    slice container = make_container((recipe){.listed = {a}});
    assert_null(try_to_load("t.cvd", container));
    assert_contains(diagnostics(), "digital signature is not valid");
    assert_null(try_to_load("t.cld", container));
}

TEST(every_byte_of_the_padded_block_counts)
{
    for (size_t byte = 0; byte < CVD_BLOCK_SIZE; byte++) {
        recipe r = {.starts_high = byte & 1, .spoiled_bit = 8 * byte + byte % 7 + 1, .listed = {a}};
        assert_refused(make_container(r), "digital signature is not valid");
    }
}

TEST(an_altered_container_is_refused)
{
    const member forged = {a.name, c.text};
    assert_refused(make_container((recipe){.listed = {a}, .packed = {forged}}), "t.ndb is not");
    assert_refused(make_container((recipe){.listed = {a}, .packed = {a, forged}}), "t.ndb is not");
    assert_refused(make_container((recipe){.listed = {a, b}, .packed = {a}}), "t.ldb is missing");
    assert_refused(make_container((recipe){.listed = {a}, .after_signature = "extra.ndb:1:00\n"}),
                   "digital signature is not valid");

    slice plain = make_container((recipe){.is_plain = true, .version = 1, .listed = {a}});
    *(char *)memchr(plain.text, '1', plain.length) = '2';
    assert_refused(plain, "header differs from its signed copy");
    ((char *)find_bytes((const uint8_t *)plain.text, plain.length, "date:1"))[5] = '2';
    assert_refused(plain, "digital signature is not valid");

    slice cut = make_container((recipe){.is_plain = true, .listed = {a}});
    cut.length = (size_t)((char *)memmem(cut.text, cut.length, "A:0:", 4) - cut.text) + 4;
    assert_refused(cut, "damaged or cut short");
}

TEST(unlisted_members_are_passed_over)
{
    const member patch = {"t-4.cdiff", "ClamAV-Diff:4:1:x"};
    const member silencer = {"t.ign2", "A\n"};
    recipe r = {.is_plain = true, .listed = {a}, .packed = {c, a, a, patch, silencer}};
    assert_string_equal(hits_with("t.cld", make_container(r)), "A@0");
    assert_string_equal(diagnostics(), "");
}

TEST(an_unsigned_container_loads_only_as_cud)
{
    slice container = make_container((recipe){.is_plain = true, .listed = {a}});
    memcpy(memmem(container.text, container.length, "DSIG:", 5), "\n\n\n\n\n", 5);
    assert_string_equal(hits_with("t.cud", container), "A@0");
    assert_refused(container, "digital signature is not valid");
}

TEST(the_version_is_that_of_daily)
{
    static const char *const orders[][3] = {{"daily.cld", "main.cvd", "bytecode.cvd"},
                                            {"bytecode.cvd", "db/daily.cvd", "main.cvd"},
                                            {"a.cvd", "b.cvd", "notdaily.cvd"}};
    static const unsigned expected[] = {10, 11, 12};
    for (size_t i = 0; i < COUNT_OF(orders); i++) {
        sigsift_builder *loading = trusting_builder();
        for (unsigned k = 0; k < 3; k++) {
            slice file =
                make_container((recipe){.version = 10 + k, .time = 100 + k, .listed = {a, b}});
            sigsift_builder_add_text(loading, orders[i][k], file.text, file.length);
        }
        sigsift_db *db = sigsift_builder_finish(loading);
        assert_int_equal(sigsift_db_describe(db)->cvd_version, expected[i]);
        assert_int_equal(sigsift_db_describe(db)->cvd_time, 90 + expected[i]);
        const sigsift_file *last = sigsift_db_file(db, 2);
        assert_string_equal(last->path, orders[i][2]);
        assert_true(last->signatures == 2 && last->version == 12 && last->time == 102);
        assert_null(sigsift_db_file(db, 3));
        sigsift_db_free(db);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(both_shapes_of_block_load_as_cvd_and_cld),
        cmocka_unit_test(the_library_trusts_only_the_official_key),
        cmocka_unit_test(every_byte_of_the_padded_block_counts),
        cmocka_unit_test(an_altered_container_is_refused),
        cmocka_unit_test(unlisted_members_are_passed_over),
        cmocka_unit_test(an_unsigned_container_loads_only_as_cud),
        cmocka_unit_test(the_version_is_that_of_daily),
    };
    return cmocka_run_group_tests(tests, make_key, NULL);
}
