/* A stand-in for SteamVR's vrclient.so, for the real openvr package to load.
 *
 * steamvr.py compiles it, with each function's place in its table as a macro, and steers it through
 * a file that both map into memory. Frames are made up from the clock when they are asked for.
 */
#include <fcntl.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { STOPPED, RUNNING, QUITTING };
enum { NO_FAULT, CRASH, HANG };
enum { HISTORY = 128, BACKGROUND_APP = 3, NO_SERVER = 121, QUIT_EVENT = 700 };

static struct {
    int32_t state, fault, pid, activity, charging, presents, hitch_refreshes, hitch_every, frozen;
    int32_t acknowledged_quits, foreground_inits;
    float refresh_hz, battery;
    char app[64];
} *control;

static struct { uint32_t size, index, presents, mispresented, dropped; } frames[HISTORY];
static uint32_t newest = 1000;
static double newest_began_s;

static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

static void advance_frames(void) {
    double now = now_s();
    if (!newest_began_s) newest_began_s = now - 1;
    for (;;) {
        uint32_t *presents = &frames[newest % HISTORY].presents;
        uint32_t due = (now - newest_began_s) * control->refresh_hz;
        if (control->frozen && due > *presents) *presents = due;
        if (control->frozen || due < *presents) return;
        newest_began_s += *presents / control->refresh_hz;
        bool hitches = control->hitch_every && (newest + 1) % control->hitch_every == 0;
        frames[++newest % HISTORY].presents = hitches ? control->hitch_refreshes : control->presents;
        frames[newest % HISTORY].index = newest;
    }
}

static bool frame_timing(void *timing, uint32_t frames_ago) {
    if (control->fault == CRASH) control->fault = NO_FAULT, abort();
    if (control->fault == HANG) control->fault = NO_FAULT, sleep(1000);
    if (control->state == STOPPED) abort();
    advance_frames();
    if (frames_ago >= HISTORY) frames_ago = HISTORY - 1;
    memcpy(timing, &frames[(newest - frames_ago) % HISTORY], sizeof *frames);
    return true;
}

static bool next_event(uint32_t *event, uint32_t size) {
    *event = QUIT_EVENT;
    return control->state == QUITTING;
}

static void acknowledge_quit(void) { control->acknowledged_quits++, control->state = STOPPED; }
static int activity_level(uint32_t device) { return control->activity; }
static uint32_t scene_pid(void) { return control->pid; }

static float float_property(uint32_t device, int key, int *error) {
    *error = 0;
    return key == DISPLAY_FREQUENCY ? control->refresh_hz : control->battery;
}

static bool bool_property(uint32_t device, int key, int *error) {
    *error = 0;
    return key == IS_CHARGING ? control->charging : control->battery >= 0;
}

/* The package takes the answer to a call without a buffer for the size that it needs. */
static int app_key(uint32_t pid, char *key, uint32_t size) {
    if (!key) return 64;
    snprintf(key, size, "steam.app.%u", pid);
    return 0;
}

static uint32_t app_name(const char *key, int property, char *name, uint32_t size, int *error) {
    *error = 0;
    return snprintf(name, size, "%s", control->app) + 1;
}

static void *system_table[128] = {
    [pollNextEvent] = next_event,
    [acknowledgeQuit_Exiting] = acknowledge_quit,
    [getTrackedDeviceActivityLevel] = activity_level,
    [getFloatTrackedDeviceProperty] = float_property,
    [getBoolTrackedDeviceProperty] = bool_property,
};
static void *compositor_table[128] = {[getFrameTiming] = frame_timing};
static void *applications_table[128] = {
    [getCurrentSceneProcessId] = scene_pid,
    [getApplicationKeyByProcessId] = app_key,
    [getApplicationPropertyString] = app_name,
};

static int init(void *self, int application_type, const char *startup) {
    puts("the runtime writes to standard output");
    fflush(stdout);
    control->foreground_inits += application_type != BACKGROUND_APP;
    return control->state == RUNNING ? 0 : NO_SERVER;
}

static void *interface(void *self, const char *name, int *error) {
    if (error) *error = 0;
    if (strstr(name, "IVRSystem")) return system_table;
    return strstr(name, "IVRCompositor") ? (void *)compositor_table : applications_table;
}

static int succeed(void) { return 0; }
static const char *error_text(void) { return "an error"; }

static void *core_methods[] = {init, succeed, succeed, interface, succeed, error_text, error_text};
static void *core = core_methods;

void *VRClientCoreFactory(const char *name, int *error) {
    int file = open(getenv("STAND_IN_CONTROL"), O_RDWR);
    control = mmap(NULL, sizeof *control, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    *error = 0;
    return &core;
}
