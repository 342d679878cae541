/* What tools/bench measures atsrtu beside. It listens on a free loopback port, and prints it.
 *
 *   libmodbus  a Modbus server whose register n holds n
 *   device     the same, but each read first changes the registers that it asks for
 *   canned     gives the reply to a read of registers 0 to 123, whatever is asked
 *   relay      copies what its first client sends to its second
 */
#include <arpa/inet.h>
#include <modbus/modbus.h>
#include <netinet/tcp.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <unistd.h>

enum { REGISTERS = 65536, CANNED_REGISTERS = 124, REPLY_HEADER = 9, EVENTS = 128 };

static modbus_t *modbus;
static modbus_mapping_t *map;
static bool changing;
static uint8_t canned[REPLY_HEADER + 2 * CANNED_REGISTERS] = {
    0, 0, 0, 0, 0, 3 + 2 * CANNED_REGISTERS, 1, MODBUS_FC_READ_HOLDING_REGISTERS, 2 * CANNED_REGISTERS};

static int must(int result, const char *what) {
    if (result < 0) {
        perror(what);
        exit(1);
    }
    return result;
}

static int listen_on_free_port(void) {
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof address;
    int listener = must(socket(AF_INET, SOCK_STREAM, 0), "socket");
    must(bind(listener, (struct sockaddr *)&address, size), "bind");
    must(listen(listener, EVENTS), "listen");
    must(getsockname(listener, (struct sockaddr *)&address, &size), "getsockname");
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);
    return listener;
}

static int take_client(int listener) {
    int client = must(accept(listener, NULL, NULL), "accept"), on = 1;
    must(setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on), "setsockopt");
    return client;
}

static bool answer_with_libmodbus(int client) {
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    modbus_set_socket(modbus, client);
    int size = modbus_receive(modbus, request);
    if (size <= 0) return size == 0;
    if (changing) {
        bool is_input = request[7] == MODBUS_FC_READ_INPUT_REGISTERS;
        uint16_t *registers = is_input ? map->tab_input_registers : map->tab_registers;
        int first = request[8] << 8 | request[9], end = first + (request[10] << 8 | request[11]);
        for (int at = first; at < end && at < REGISTERS; at++) registers[at]++;
    }
    return modbus_reply(modbus, request, size, map) >= 0;
}

static bool answer_canned(int client) {
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    if (recv(client, request, sizeof request, 0) < 2) return false;
    memcpy(canned, request, 2);
    return send(client, canned, sizeof canned, MSG_NOSIGNAL) > 0;
}

static void watch(int poller, int socket) {
    struct epoll_event event = {.events = EPOLLIN, .data.fd = socket};
    must(epoll_ctl(poller, EPOLL_CTL_ADD, socket, &event), "epoll_ctl");
}

static void serve(bool (*answer)(int)) {
    int listener = listen_on_free_port(), poller = must(epoll_create1(0), "epoll_create1");
    watch(poller, listener);
    for (;;) {
        struct epoll_event events[EVENTS];
        int count = epoll_wait(poller, events, EVENTS, -1);
        for (int at = 0; at < count; at++) {
            int socket = events[at].data.fd;
            if (socket == listener) {
                watch(poller, take_client(listener));
            } else if (!answer(socket)) {
                close(socket);
            }
        }
    }
}

static void relay(void) {
    int listener = listen_on_free_port();
    int from = take_client(listener);
    int to = take_client(listener);
    char bytes[4096];
    ssize_t size;
    while ((size = recv(from, bytes, sizeof bytes, 0)) > 0) must(send(to, bytes, size, MSG_NOSIGNAL), "send");
}

int main(int count, char **arguments) {
    const char *mode = count == 2 ? arguments[1] : "";
    changing = !strcmp(mode, "device");
    if (changing || !strcmp(mode, "libmodbus")) {
        modbus = modbus_new_tcp("127.0.0.1", 0);
        map = modbus_mapping_new(0, 0, REGISTERS, REGISTERS);
        must(modbus && map ? 0 : -1, "libmodbus");
        for (int at = 0; at < REGISTERS; at++) map->tab_registers[at] = at;
        serve(answer_with_libmodbus);
    } else if (!strcmp(mode, "canned")) {
        for (int at = 0; at < CANNED_REGISTERS; at++) canned[REPLY_HEADER + 2 * at + 1] = at;
        serve(answer_canned);
    } else if (!strcmp(mode, "relay")) {
        relay();
    } else {
        fputs("usage: bench_peer libmodbus|device|canned|relay\n", stderr);
        return 2;
    }
    return 0;
}
