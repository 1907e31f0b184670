import { test } from 'vitest';
import { killUnderLoad } from '../support/scenarios/kills.js';

test('kill -9 under load loses no flushed write, nor on Linux any acknowledged one', () => killUnderLoad(2));
