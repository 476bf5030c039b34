// The policy of eager.py in JavaScript:
// ridebench score "exec:node examples/eager.js" --out out/eager-js
const readline = require("node:readline");

const [SERVE, RECHARGE, POOL] = [1, 3, 4];

function answer(message) {
  if (message.type === "task") {
    return { name: "eager-js", options: { kinds: [SERVE, POOL, RECHARGE], recharge_at: 0.1 } };
  }
  if (message.type === "state") {
    const { kind, reward, approach_s } = message.options;
    return { scores: kind.map((k, row) => (k === RECHARGE ? 1000 : reward[row] - approach_s[row] / 256)) };
  }
  return {};
}

readline.createInterface({ input: process.stdin }).on("line", (line) => {
  console.log("@reply", JSON.stringify(answer(JSON.parse(line))));
});
