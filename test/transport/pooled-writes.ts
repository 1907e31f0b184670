import { Sender } from '../../src/transport/sender.js';

// A server sends from other threads only under load. In tests every third write takes that way, whatever its size.
let writes = 0;
Sender.prototype.isWorthHandingOver = () => ++writes % 3 === 0;
