/* Tasks that pre-empt each other, with a queue, a mutex, a software timer and the heap. */
#include "FreeRTOS.h"
#include "board.h"
#include "queue.h"
#include "semphr.h"
#include "task.h"
#include "timers.h"

enum { WORKERS = 3, ROUNDS = 40, STEPS = 300 };

struct message { uint8_t worker; uint16_t round; uint32_t hash; };

static QueueHandle_t queue;
static SemaphoreHandle_t mutex;
static volatile uint32_t guarded, alarms;
static volatile uint8_t own[WORKERS] __attribute__((aligned(4)));

void failed(void) { put_text("assertion failed\n"), finish(2); }
static void on_alarm(TimerHandle_t timer) { alarms += timer != NULL; }

static void work(void *argument) {
    struct message message = {(uintptr_t)argument, 0, 1};
    for (; message.round < ROUNDS; message.round++) {
        for (int step = 0; step < STEPS; step++) message.hash = message.hash * 33 + ++own[message.worker] + message.worker;
        xSemaphoreTake(mutex, portMAX_DELAY);
        uint32_t before = guarded;
        taskYIELD();
        guarded = before + 1;
        xSemaphoreGive(mutex);
        xQueueSend(queue, &message, portMAX_DELAY);
    }
    vTaskDelete(NULL);
}

static void collect(void *argument) {
    uint32_t sum = (uintptr_t)argument;
    for (int count = 0; count < WORKERS * ROUNDS; count++) {
        struct message message;
        xQueueReceive(queue, &message, portMAX_DELAY);
        sum += message.hash ^ message.round;
    }
    vTaskDelay(10);
    put_hex(sum), put_char(' '), put_hex(guarded), put_text(alarms ? " timer ran\n" : " no timer\n");
    finish(0);
}

int main(void) {
    extern void freertos_risc_v_trap_handler(void);
    CSR_WRITE(mtvec, freertos_risc_v_trap_handler);
    queue = xQueueCreate(5, sizeof(struct message));
    mutex = xSemaphoreCreateMutex();
    xTimerStart(xTimerCreate("alarm", 3, pdTRUE, NULL, on_alarm), 0);
    for (uintptr_t worker = 0; worker < WORKERS; worker++) xTaskCreate(work, "work", 256, (void *)worker, 1, NULL);
    xTaskCreate(collect, "collect", 256, NULL, 2, NULL);
    vTaskStartScheduler();
    return 1;
}
