def control(y, reference, memory):
    rate = (y[0] - memory[0]) / 0.01
    memory[0] = y[0]
    return reference[0] - y[0] - 0.04 * rate
