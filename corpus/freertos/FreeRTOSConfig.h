/* FreeRTOS on qemu's RISC-V `virt` board. */
#define configMTIME_BASE_ADDRESS 0x200bff8
#define configMTIMECMP_BASE_ADDRESS 0x2004000
#define configCPU_CLOCK_HZ 10000000
#define configTICK_RATE_HZ 20000
#define configTICK_TYPE_WIDTH_IN_BITS TICK_TYPE_WIDTH_32_BITS
#define configUSE_PREEMPTION 1
#define configUSE_IDLE_HOOK 0
#define configUSE_TICK_HOOK 0
#define configUSE_MUTEXES 1
#define configUSE_TIMERS 1
#define configTIMER_TASK_PRIORITY 3
#define configTIMER_QUEUE_LENGTH 4
#define configTIMER_TASK_STACK_DEPTH 256
#define configMAX_PRIORITIES 4
#define configMINIMAL_STACK_SIZE 256
#define configISR_STACK_SIZE_WORDS 256
#define configTOTAL_HEAP_SIZE 16384
#define INCLUDE_vTaskDelay 1
#define INCLUDE_vTaskDelete 1
void failed(void);
#define configASSERT(condition) ((condition) ? (void)0 : failed())
