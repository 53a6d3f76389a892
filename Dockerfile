FROM node:24-trixie-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY . .
RUN npm run build && npm prune --omit=dev --ignore-scripts

FROM node:24-trixie-slim
WORKDIR /app
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY --from=build /app/wit wit
RUN mkdir /data && chown node:node /data
USER node
ENV MAKI_DATA_DIR=/data
VOLUME /data
EXPOSE 8080
ENTRYPOINT ["node", "/app/dist/cli/maki.js"]
CMD ["serve"]
