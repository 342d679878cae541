/*
 * Plays the driver loop of a front-end processor on the C library, and checks what it sees.
 *
 * usage: fep_host CONFIG TABLE
 * In CONFIG, RTU 1 is the pump station of the `modbus` sample, with its simulator running. RTU 2 is a
 * `none` RTU whose table is the CSV file TABLE, which this program writes.
 */
#define _POSIX_C_SOURCE 200809L

#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "atsrtu.h"

enum { PUMPS = 1, FORWARDED = 2, MIRRORED = 5, BATCH = 256, FLOOD = 70000, PATIENCE_S = 120 };

#define CHECK(condition) \
    do { \
        if (!(condition)) { \
            fprintf(stderr, "line %d: %s; last error: %s\n", __LINE__, #condition, atsrtu_last_error()); \
            exit(1); \
        } \
    } while (0)
#define OK(call) CHECK((call) == ATSRTU_OK)

/* The FEP's own database: the first DIs of each RTU. */
static atsrtu_sample mirror[FORWARDED + 1][MIRRORED];
static int reloads, overflows;

static void read_everything(const atsrtu_site *site)
{
    for (uint32_t rtu = PUMPS; rtu <= FORWARDED; rtu++)
        OK(atsrtu_read(site, rtu, ATSRTU_DI, 1, MIRRORED, mirror[rtu]));
}

/* One turn of the driver loop. */
static void turn(const atsrtu_site *site)
{
    atsrtu_event events[BATCH];
    size_t count;
    OK(atsrtu_wait(site, 100, BATCH, events, &count));
    for (const atsrtu_event *event = events; event < events + count; event++) {
        if (event->kind == ATSRTU_EVENT_POINT && event->type == ATSRTU_DI && event->number <= MIRRORED) {
            mirror[event->rtu][event->number - 1] = event->sample;
        } else if (event->kind == ATSRTU_EVENT_RELOADED || event->kind == ATSRTU_EVENT_OVERFLOW) {
            reloads += event->kind == ATSRTU_EVENT_RELOADED;
            overflows += event->kind == ATSRTU_EVENT_OVERFLOW;
            /* The events that still wait are older than this read, and catch up with it. */
            read_everything(site);
        }
    }
}

#define LOOP_UNTIL(site, condition) \
    for (time_t start = time(NULL); !(condition); turn(site)) \
    CHECK(time(NULL) - start < PATIENCE_S)

static int shows(uint32_t rtu, int di, double value, uint32_t quality)
{
    const atsrtu_sample *sample = &mirror[rtu][di - 1];
    return sample->value == value && sample->quality == quality &&
           sample->valid == (quality == ATSRTU_QUALITY_GOOD);
}

static void write_table(const char *path, int count)
{
    FILE *table = fopen(path, "w");
    CHECK(table && fprintf(table, "Type,Point,Count\nDI,1,%d\nAI,1,1\n", count) > 0 && fclose(table) == 0);
}

static void note_start(void *context, uint32_t level, const char *text)
{
    if (level == ATSRTU_LOG_INFO && strncmp(text, "started ", 8) == 0)
        ++*(int *)context;
}

/* An operator's command comes on a thread of its own, while the loop waits. */
static void *start_pump(void *site)
{
    CHECK(strcmp(atsrtu_last_error(), "") == 0);
    OK(atsrtu_command(site, PUMPS, 1, 1));
    return NULL;
}

static void wrong_calls_are_refused(const atsrtu_site *site)
{
    atsrtu_sample sample;
    atsrtu_event event;
    size_t count;
    const double one = 1, two = 2;
    const int32_t wrong[] = {
        atsrtu_read(NULL, PUMPS, ATSRTU_DI, 1, 1, &sample),
        atsrtu_read(site, PUMPS, ATSRTU_DI, 1, 1, NULL),
        atsrtu_read(site, 0, ATSRTU_DI, 1, 1, &sample),
        atsrtu_read(site, 257, ATSRTU_DI, 1, 1, &sample),
        atsrtu_read(site, PUMPS, 0, 1, 1, &sample),
        atsrtu_read(site, PUMPS, ATSRTU_DI, 0, 1, &sample),
        atsrtu_read(site, PUMPS, ATSRTU_DI, UINT32_MAX, 2, &sample),
        atsrtu_read(site, PUMPS, ATSRTU_DI, 1, SIZE_MAX, &sample),
        atsrtu_write(site, FORWARDED, ATSRTU_DI, 1, 1, NULL),
        atsrtu_write(site, FORWARDED, ATSRTU_DI, 1, SIZE_MAX, &one),
        atsrtu_link(site, PUMPS, NULL),
        atsrtu_command(NULL, PUMPS, 1, 1),
        atsrtu_wait(site, 0, 0, &event, &count),
        atsrtu_wait(site, 0, 1, NULL, &count),
        atsrtu_wait(site, 0, 1, &event, NULL),
        atsrtu_set_role(site, 0),
        atsrtu_open("site.ini", NULL, NULL),
    };
    for (size_t index = 0; index < sizeof wrong / sizeof *wrong; index++)
        CHECK(wrong[index] == ATSRTU_ERROR_ARGUMENT);
    CHECK(atsrtu_write(site, PUMPS, ATSRTU_DI, 1, 1, &one) == ATSRTU_ERROR_READ_ONLY);
    CHECK(atsrtu_write(site, FORWARDED, ATSRTU_DI, 1, 1, &two) == ATSRTU_ERROR_VALUE);
    CHECK(atsrtu_read(site, 9, ATSRTU_DI, 1, 1, &sample) == ATSRTU_ERROR_NOT_FOUND);
    CHECK(strcmp(atsrtu_last_error(), "there is no RTU 9") == 0);
}

static void no_signal_is_caught_or_blocked(void)
{
    const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE, SIGCHLD, SIGSEGV};
    struct sigaction action;
    sigset_t blocked;
    CHECK(pthread_sigmask(SIG_BLOCK, NULL, &blocked) == 0);
    for (size_t index = 0; index < sizeof signals / sizeof *signals; index++) {
        CHECK(sigaction(signals[index], NULL, &action) == 0 && !sigismember(&blocked, signals[index]));
        CHECK(action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN);
    }
}

int main(int count, char **arguments)
{
    static double flood[FLOOD];
    const char *const settings[] = {"atsrtu.role=standby", "iec104.listen=off", NULL};
    const double alarms[] = {1, 0}, packed = 4294967295.0;
    atsrtu_site *site;
    atsrtu_sample sample;
    pthread_t operator;
    uint32_t link;
    int starts = 0;

    CHECK(count == 3);
    write_table(arguments[2], 2);
    CHECK(atsrtu_open("missing.ini", NULL, &site) == ATSRTU_ERROR_START && site == NULL);
    CHECK(strstr(atsrtu_last_error(), "missing.ini") != NULL);
    OK(atsrtu_set_logger(note_start, &starts));
    OK(atsrtu_open(arguments[1], settings, &site));
    OK(atsrtu_set_logger(NULL, NULL));
    CHECK(starts == 1);
    no_signal_is_caught_or_blocked();
    wrong_calls_are_refused(site);

    read_everything(site);
    LOOP_UNTIL(site, mirror[PUMPS][3].valid);
    OK(atsrtu_link(site, PUMPS, &link));
    CHECK(link == ATSRTU_LINK_UP);
    CHECK(atsrtu_command(site, PUMPS, 1, 1) == ATSRTU_ERROR_STANDBY);

    OK(atsrtu_write(site, FORWARDED, ATSRTU_DI, 1, 2, alarms));
    LOOP_UNTIL(site, shows(FORWARDED, 1, 1, ATSRTU_QUALITY_GOOD));
    OK(atsrtu_set_role(site, ATSRTU_ROLE_ACTIVE));
    LOOP_UNTIL(site, shows(FORWARDED, 1, 1, ATSRTU_QUALITY_STALE));
    OK(atsrtu_write(site, FORWARDED, ATSRTU_AI, 1, 1, &packed));
    OK(atsrtu_read(site, FORWARDED, ATSRTU_AI, 1, 1, &sample));
    CHECK(sample.value == packed && sample.valid && sample.time_ms > 0);

    CHECK(pthread_create(&operator, NULL, start_pump, site) == 0);
    LOOP_UNTIL(site, shows(PUMPS, 4, 1, ATSRTU_QUALITY_GOOD));
    CHECK(pthread_join(operator, NULL) == 0);
    OK(atsrtu_command(site, PUMPS, 1, 0));
    LOOP_UNTIL(site, shows(PUMPS, 4, 0, ATSRTU_QUALITY_GOOD));

    write_table(arguments[2], FLOOD);
    LOOP_UNTIL(site, reloads > 0);
    flood[MIRRORED - 1] = 1;
    OK(atsrtu_write(site, FORWARDED, ATSRTU_DI, 1, FLOOD, flood));
    LOOP_UNTIL(site, overflows == 1);
    CHECK(shows(FORWARDED, MIRRORED, 1, ATSRTU_QUALITY_GOOD));

    atsrtu_close(site);
    atsrtu_close(NULL);
    puts("done");
    return 0;
}
