/* What is known of files, and that it lasts across restarts, crashes and upgrades. */
#include <unistd.h>

#include "daemon/known/known_files.h"
#include "tests/unit/support/random.h"
#include "tests/unit/support/support.h"

enum { SIGNATURES = 77 };

/* The sample of version 1 was written for these, and for the signature set above. */
static const file_identity clean = {1, "/srv/clean", {100, 200}};
static const file_identity infected = {2, "/srv/infected", {101, 201}};
static const file_identity encrypted = {3, "/srv/encrypted", {102, 202}};
static const file_identity untaken = {4, "/srv/untaken", {103, 203}};
static const file_identity deleted = {5, "/srv/deleted", {104, 204}};

static const sigsift_hit hits[] = {
    {.signature = "Marker.One"}, {.signature = "Marker.Two"}, {.signature = "Marker.Three"}};
static const sigsift_result incomplete = {SIGSIFT_INCOMPLETE};

static bool has_announced(const known_files *known, const file_identity *file, size_t hit_count)
{
    sigsift_result result = {SIGSIFT_INFECTED, .hits = hits, .hit_count = hit_count};
    return known_was_announced(known, file, &result);
}

static void store_infected(known_files *known, const file_identity *file, size_t hit_count)
{
    sigsift_result result = {SIGSIFT_INFECTED, .hits = hits, .hit_count = hit_count};
    known_store_announcement(known, file, &result, false);
    known_store_scan(known, file, KNOWN_NOT_CLEAN);
}

static void open_empty(known_files *known)
{
    unlink(scratch_path("scanned.log"));
    unlink(scratch_path("scanned.log.v1"));
    known_open(known, scratch_path(""), SIGNATURES);
}

static void restart(known_files *known, uint64_t signature_set)
{
    known_close(known);
    known_open(known, scratch_path(""), signature_set);
}

TEST(a_renamed_folder_costs_only_its_infected_files_a_scan)
{
    known_files known;
    open_empty(&known);
    known_store_scan(&known, &clean, KNOWN_CLEAN);
    store_infected(&known, &infected, 1);
    file_identity moved[] = {clean, infected};
    moved[0].path = "/old/clean";
    moved[1].path = "/old/infected";
    assert_int_equal(known_scan(&known, &moved[0]), KNOWN_CLEAN);
    assert_int_equal(known_scan(&known, &moved[1]), KNOWN_NOTHING);
    assert_false(has_announced(&known, &moved[1], 1));
    known_close(&known);
}

TEST(new_signatures_outdate_scans_but_not_announcements)
{
    known_files known;
    open_empty(&known);
    store_infected(&known, &infected, 2);
    restart(&known, SIGNATURES + 1);
    assert_int_equal(known_scan(&known, &infected), KNOWN_NOTHING);
    assert_true(has_announced(&known, &infected, 1));
    assert_false(has_announced(&known, &infected, 3));
    known_close(&known);
}

TEST(half_a_record_loses_nothing_before_it_or_after_it)
{
    known_files known;
    open_empty(&known);
    known_store_scan(&known, &clean, KNOWN_CLEAN);
    known_flush(&known);
    uint64_t whole = known.log.size;
    store_infected(&known, &infected, 3);
    known_flush(&known);
    assert_int_equal(truncate(scratch_path("scanned.log"), (off_t)whole + 30), 0);
    restart(&known, SIGNATURES);
    assert_false(has_announced(&known, &infected, 1));
    store_infected(&known, &untaken, 1);
    restart(&known, SIGNATURES);
    assert_int_equal(known_scan(&known, &clean), KNOWN_CLEAN);
    assert_int_equal(known_scan(&known, &untaken), KNOWN_NOT_CLEAN);
    known_close(&known);
}

typedef struct {
    char path[16];
    file_identity identity;
    known_outcome outcome;
    size_t hits_announced;
} modelled_file;

static void change_at_random(known_files *known, modelled_file *file, random_source *r)
{
    file->identity.stamp = (file_stamp){random_next(r), random_next(r)};
    file->outcome = (known_outcome)random_between(r, KNOWN_NOTHING, KNOWN_NOT_CLEAN);
    file->hits_announced = 0;
    if (file->outcome == KNOWN_CLEAN) {
        known_store_scan(known, &file->identity, KNOWN_CLEAN);
    } else if (file->outcome == KNOWN_NOT_CLEAN) {
        file->hits_announced = random_between(r, 1, COUNT_OF(hits));
        store_infected(known, &file->identity, file->hits_announced);
    }
}

static void sweep_at_random(known_files *known, modelled_file *files, size_t count,
                            random_source *r)
{
    known_begin_sweep(known);
    for (modelled_file *file = files; file < files + count; file++) {
        if (one_in(r, 4)) {
            file->outcome = KNOWN_NOTHING;
            file->hits_announced = 0;
        } else {
            known_keep(known, &file->identity);
        }
    }
    known_end_sweep(known);
}

TEST(it_agrees_with_an_array_through_sweeps_and_restarts)
{
    static modelled_file files[200];
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        snprintf(files[i].path, sizeof files[i].path, "/srv/%zu", i);
        files[i].identity = (file_identity){i + 1, files[i].path};
    }
    known_files known;
    open_empty(&known);
    random_source r = {3};
    for (int step = 0; step < 120000; step++) {
        modelled_file *file = &files[random_below(&r, COUNT_OF(files))];
        assert_int_equal(known_scan(&known, &file->identity), file->outcome);
        for (size_t count = 1; count <= COUNT_OF(hits); count++)
            assert_int_equal(has_announced(&known, &file->identity, count),
                             count <= file->hits_announced);
        change_at_random(&known, file, &r);
        if (one_in(&r, 500))
            sweep_at_random(&known, files, COUNT_OF(files), &r);
        if (one_in(&r, 5000))
            restart(&known, SIGNATURES);
    }
    known_flush(&known);
    assert_true(known.log.records < 70000); /* Dead records have been dropped on the way. */
    known_close(&known);
}

static void open_version_1(known_files *known, uint64_t signature_set)
{
    buffer sample = {0};
    assert_true(read_file(RELEASED_SAMPLES "/1/scanned.log", 4096, &sample));
    write_scratch_file("scanned.log", slice_of_buffer(&sample));
    VECTOR_FREE(&sample);
    known_open(known, scratch_path(""), signature_set);
}

static void walk_the_sample(known_files *known)
{
    const file_identity *const all[] = {&clean, &infected, &encrypted, &untaken, &deleted};
    known_begin_sweep(known);
    for (size_t i = 0; i < COUNT_OF(all); i++)
        known_keep(known, all[i]);
    known_end_sweep(known);
    assert_int_not_equal(access(scratch_path("scanned.log.v1"), F_OK), 0);
}

static void assert_announcements_of_the_sample(const known_files *known)
{
    assert_true(has_announced(known, &infected, 2));
    assert_false(has_announced(known, &infected, 3));
    assert_true(known_was_announced(known, &encrypted, &incomplete));
    assert_true(has_announced(known, &untaken, 1));
    assert_true(known_awaits_quarantine(known, &untaken));
    assert_false(known_awaits_quarantine(known, &infected));
    assert_false(has_announced(known, &deleted, 1));
}

TEST(a_log_of_version_1_is_taken_over_whole)
{
    known_files known;
    open_version_1(&known, SIGNATURES);
    walk_the_sample(&known);
    restart(&known, SIGNATURES);
    assert_announcements_of_the_sample(&known);
    assert_int_equal(known_scan(&known, &clean), KNOWN_CLEAN);
    assert_int_equal(known_scan(&known, &infected), KNOWN_NOT_CLEAN);
    assert_int_equal(known_scan(&known, &encrypted), KNOWN_NOT_CLEAN);
    assert_int_equal(known_scan(&known, &untaken), KNOWN_TO_RETRY);
    assert_int_equal(known_scan(&known, &deleted), KNOWN_NOTHING);
    known_close(&known);
}

TEST(an_upgrade_with_new_signatures_and_a_restart_in_mid_walk_announces_nothing_again)
{
    known_files known;
    open_version_1(&known, SIGNATURES + 1);
    known_keep(&known, &encrypted);
    restart(&known, SIGNATURES + 1);
    walk_the_sample(&known);
    assert_announcements_of_the_sample(&known);
    assert_int_equal(known_scan(&known, &clean), KNOWN_NOTHING);
    known_close(&known);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_renamed_folder_costs_only_its_infected_files_a_scan),
        cmocka_unit_test(new_signatures_outdate_scans_but_not_announcements),
        cmocka_unit_test(half_a_record_loses_nothing_before_it_or_after_it),
        cmocka_unit_test(it_agrees_with_an_array_through_sweeps_and_restarts),
        cmocka_unit_test(a_log_of_version_1_is_taken_over_whole),
        cmocka_unit_test(
            an_upgrade_with_new_signatures_and_a_restart_in_mid_walk_announces_nothing_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
